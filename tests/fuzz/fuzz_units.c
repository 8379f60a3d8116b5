/* Sizes and durations, checked against strtold() and against their own printed form. */
#include "common/units.h"
#include "tests/fuzz/fuzz.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

static bool is_near(long double value, long double expected, long double share)
{
	return value >= expected * (1 - share) - 1 && value <= expected * (1 + share) + 1;
}

static void check_parser(int (*parse)(const char *text, uint64_t *value), const char *text)
{
	uint64_t value;
	uint64_t unit;
	char *name;
	char *one;
	int status = parse(text, &value);

	REQUIRE(status == 0 || status == -EINVAL || status == -ERANGE);
	if (status < 0)
		return;

	long double number = strtold(text, &name);

	REQUIRE(asprintf(&one, "1%s", name) > 0);
	REQUIRE(parse(one, &unit) == 0);
	/* One per cent of RAM is itself rounded. */
	REQUIRE(is_near((long double)value, number * (long double)unit,
			strchr(name, '%') ? 1e-4L : 1e-12L));
	free(one);
}

static void check_printing(uint64_t bytes)
{
	struct units_text size = units_size(bytes);
	uint64_t again;

	if (units_parse_size(size.text, &again) == 0)
		REQUIRE(is_near((long double)again, (long double)bytes, 0.05L));
	else
		REQUIRE(strstr(size.text, "PiB") || strstr(size.text, "EiB"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *)data, size);
	uint64_t bytes = 0;

	REQUIRE(text);
	check_parser(units_parse_size, text);
	check_parser(units_parse_budget, text);
	check_parser(units_parse_duration, text);
	memcpy(&bytes, data, size < sizeof(bytes) ? size : sizeof(bytes));
	check_printing(bytes);
	free(text);
	return 0;
}
