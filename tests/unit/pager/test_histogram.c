#include "fassd/pager/histogram.h"
#include "tests/runner.h"

START_TEST(percentiles_are_within_an_eighth)
{
	struct histogram histogram = {0};

	ck_assert_uint_eq(histogram_percentile(&histogram, 50), 0);
	for (uint32_t value = 1; value <= 1000; value++)
		histogram_add(&histogram, value);
	for (unsigned percent = 1; percent <= 100; percent++) {
		ck_assert_uint_ge(histogram_percentile(&histogram, percent), 10 * percent);
		ck_assert_uint_le(histogram_percentile(&histogram, percent), 10 * percent * 9 / 8);
	}
	histogram_add(&histogram, UINT32_MAX);
	ck_assert_uint_eq(histogram_percentile(&histogram, 100), UINT32_MAX);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("histogram");
	TCase *tests = tcase_create("histogram");

	tcase_set_timeout(tests, 10);
	tcase_add_test(tests, percentiles_are_within_an_eighth);
	suite_add_tcase(suite, tests);
	return suite;
}
