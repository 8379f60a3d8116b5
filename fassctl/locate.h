/* Finds the other parts of FASS: in the build tree, or in an installation, even a moved one. */
#pragma once

#include "common/error.h"

#include <limits.h>

/* Each gives an absolute path and returns 0, or returns -ENOENT. */
int locate_daemon(char path[PATH_MAX], struct error *error);
int locate_preload(char path[PATH_MAX], struct error *error);
