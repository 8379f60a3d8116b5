/* A budget as the user gives it, in the settings, to fassctl or in FASS_BUDGET. */
#pragma once

#include "common/error.h"
#include "common/units.h"

#include <stdint.h>

/* A size, a share of RAM, or "auto" for WIRE_BUDGET_AUTO. Returns 0 or -EINVAL. */
int budget_parse(const char *text, uint64_t *bytes, struct error *error);

/* A size, or "auto". */
struct units_text budget_text(uint64_t bytes);
