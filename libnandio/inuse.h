/* The kernel's own users of an MTD partition. MTD has no exclusive open, so each is looked for. */
#pragma once

#include "common/error.h"

/* Returns 0, or -EBUSY with the user of /dev/mtdN and the command that releases it. */
int inuse_check(int number, struct error *error);
