/* The variables that put the command of `fassctl run` under FASS. */
#pragma once

#include "fassctl/command.h"

/* Without --budget, a command of the running daemon stays in the tree that it was started from. */
bool environment_set(const struct options *options, const char *socket);
