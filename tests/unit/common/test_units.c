#include "common/units.h"
#include "common/util.h"
#include "tests/runner.h"

#include <errno.h>
#include <unistd.h>

#define SIZE units_parse_size
#define BUDGET units_parse_budget
#define DURATION units_parse_duration

typedef int parser(const char *text, uint64_t *value);

static const struct {
	parser *parse;
	const char *text;
	uint64_t value;
} good[] = {
	{SIZE, "0", 0},
	{SIZE, "010", 10},
	{SIZE, "4096 B", 4096},
	{SIZE, "8k", 8192},
	{SIZE, "64M", 67108864},
	{SIZE, " 64 MiB ", 67108864},
	{SIZE, "64mb", 64000000},
	{SIZE, "1.5g", 1610612736},
	{SIZE, "2GIB", 2147483648},
	{SIZE, "1T", 1099511627776},
	{SIZE, ".5K", 512},
	{SIZE, "0.1K", 102},
	{SIZE, "4.35GB", 4350000000},
	{SIZE, "0.99999999999999999999999999K", 1023},
	{SIZE, "18446744073709551615", UINT64_MAX},
	{BUDGET, "8M", 8388608},
	{DURATION, "45s", 45},
	{DURATION, "5 min", 300},
	{DURATION, "12h", 43200},
	{DURATION, "90d", 7776000},
	{DURATION, "2W", 1209600},
	{DURATION, "10y", 315576000},
	{DURATION, "0.5y", 15778800},
};

static const struct {
	parser *parse;
	const char *text;
	int status;
} bad[] = {
	{SIZE, "", -EINVAL},
	{SIZE, "M", -EINVAL},
	{SIZE, "-1", -EINVAL},
	{SIZE, "1.5", -EINVAL},
	{SIZE, "1.M", -EINVAL},
	{SIZE, "1,5M", -EINVAL},
	{SIZE, "1.2.3M", -EINVAL},
	{SIZE, "1e3", -EINVAL},
	{SIZE, "0x10", -EINVAL},
	{SIZE, "64MM", -EINVAL},
	{SIZE, "6 4M", -EINVAL},
	{SIZE, "25%", -EINVAL},
	{SIZE, "18446744073709551616", -ERANGE},
	{SIZE, "16777216T", -ERANGE},
	{SIZE, "18446744073709551.616KB", -ERANGE},
	{BUDGET, "%", -EINVAL},
	{BUDGET, "25%%", -EINVAL},
	{BUDGET, "100.1%", -ERANGE},
	{BUDGET, "99999999999999999999%", -ERANGE},
	{DURATION, "10", -EINVAL},
	{DURATION, "6m", -EINVAL},
	{DURATION, "1y2d", -EINVAL},
	{DURATION, "999999999999y", -ERANGE},
};

static const struct {
	uint64_t bytes;
	const char *text;
} printed[] = {
	{0, "0 B"},	   {1023, "1023 B"},	 {1024, "1.0 KiB"},	   {1075, "1.0 KiB"},
	{1076, "1.1 KiB"}, {MIB - 1, "1.0 MiB"}, {3 * GIB / 2, "1.5 GiB"}, {UINT64_MAX, "16.0 EiB"},
};

START_TEST(parses_exactly)
{
	uint64_t value;

	ck_assert_int_eq(good[_i].parse(good[_i].text, &value), 0);
	ck_assert_uint_eq(value, good[_i].value);
}

START_TEST(refuses_and_leaves_the_value_alone)
{
	uint64_t value = 7;

	ck_assert_int_eq(bad[_i].parse(bad[_i].text, &value), bad[_i].status);
	ck_assert_uint_eq(value, 7);
}

START_TEST(takes_a_share_of_ram)
{
	uint64_t ram_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
	uint64_t bytes;

	ck_assert_int_eq(units_parse_budget("100%", &bytes), 0);
	ck_assert_uint_eq(bytes, ram_bytes);
	ck_assert_int_eq(units_parse_budget("12.5 %", &bytes), 0);
	ck_assert_uint_eq(bytes, ram_bytes / 8);
}

START_TEST(prints_for_reading)
{
	struct units_text size = units_size(printed[_i].bytes);

	ck_assert_str_eq(size.text, printed[_i].text);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("units");
	TCase *tests = tcase_create("units");

	tcase_add_loop_test(tests, parses_exactly, 0, ARRAY_SIZE(good));
	tcase_add_loop_test(tests, refuses_and_leaves_the_value_alone, 0, ARRAY_SIZE(bad));
	tcase_add_test(tests, takes_a_share_of_ram);
	tcase_add_loop_test(tests, prints_for_reading, 0, ARRAY_SIZE(printed));
	suite_add_tcase(suite, tests);
	return suite;
}
