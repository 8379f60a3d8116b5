/* What the scenarios of driven.c and the tests that drive them both need to know. */
#pragma once

#include "common/util.h"

#define HOLD_BYTES ((size_t)(4 * MIB))
#define OVERFLOW_BYTES ((size_t)(16 * MIB))
#define SECRET "the key is under the third flowerpot"
