/* A service whose daemon has a keeper, as that of mode = system has. Each returns an exit status.
 */
#pragma once

#include "fassd/settings/settings.h"
#include "fassd/takeover/state.h"

/* Makes the state, and runs this program anew as its keeper. */
int kept_start(char **argv, const struct settings *settings);

/* For a program that has inherited an estate. */
int kept_resume(struct estate *estate, enum estate_heir heir, const struct arguments *arguments);
