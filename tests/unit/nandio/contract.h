/* The promises of nandio.h, which all back ends must keep, with io_uring and without. */
#pragma once

#include "tests/runner.h"

/* `device` must have eight good blocks at its start. They are erased. */
void contract_add(Suite *suite, const char *device);
