/* fassd --wear: reports on a chip that no daemon serves, and writes nothing to it. */
#pragma once

#include "fassd/settings/settings.h"

/* Prints the JSON of `fassctl wear`. Returns 0 or a negative errno value. */
int inspect_wear(const struct settings *settings, struct error *error);
