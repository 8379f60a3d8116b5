#include "common/budget.h"

#include "common/units.h"
#include "common/util.h"
#include "common/wire.h"

#include <errno.h>
#include <strings.h>

/* Anything less is a forgotten unit. */
#define MIN_BUDGET_BYTES (64 * KIB)

int budget_parse(const char *text, uint64_t *bytes, struct error *error)
{
	if (strcasecmp(text, "auto") == 0) {
		*bytes = WIRE_BUDGET_AUTO;
		return 0;
	}

	int status = units_parse_budget(text, bytes);

	if (status == -ERANGE || (status == 0 && *bytes > INT64_MAX))
		return error_set(error, -EINVAL, "too large for a budget");
	if (status < 0)
		return error_set(
			error, -EINVAL,
			"expected a size such as 64M or 1.5G, a share of RAM such as 25%%, "
			"or auto");
	if (*bytes < MIN_BUDGET_BYTES)
		return error_set(error, -EINVAL,
				 "%s is below the least budget, %s; give a unit, as in 64M",
				 units_size(*bytes).text, units_size(MIN_BUDGET_BYTES).text);
	return 0;
}

struct units_text budget_text(uint64_t bytes)
{
	return bytes == WIRE_BUDGET_AUTO ? (struct units_text){"auto"} : units_size(bytes);
}
