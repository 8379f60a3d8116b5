/* Starts the keeper with a mode's hooks. Each of these returns an exit status. */
#pragma once

#include "fassd/settings/settings.h"
#include "fassd/takeover/state.h"

/* Makes the state, and becomes its keeper. */
int kept_start(char **argv, const struct arguments *arguments, const struct settings *settings);

/* For a program that has inherited an estate. */
int kept_resume(struct estate *estate, enum estate_heir heir, const struct arguments *arguments);
