/* What scenarios and the tests that run them both need to know. */
#pragma once

#include "common/util.h"

/* Small, so that there is time for many scenarios, and for many runs of the racy ones. */
#define SCENARIO_BUDGET "256K"
#define SCENARIO_BUDGET_BYTES ((size_t)(256 * KIB))

#define HOLD_BYTES ((size_t)(4 * MIB))
#define OVERFLOW_BYTES ((size_t)(16 * MIB))
#define HOT_BYTES ((size_t)(2 * MIB))
#define COLD_BYTES ((size_t)(8 * MIB))
#define SECRET "the key is under the third flowerpot"
