#include "fassd/pager/waits.h"
#include "tests/runner.h"

#define MS UINT64_C(1000000)

static struct waits waits;
static uint64_t now = 1000 * MS;

/* Waits for that share of each tenth of a second. Returns how often thrashing has begun. */
static unsigned spend(unsigned seconds, unsigned percent)
{
	unsigned beginnings = 0;

	for (unsigned tenth = 0; tenth < 10 * seconds; tenth++, now += 100 * MS)
		beginnings += waits_note(&waits, now, now + percent * MS) > 0;
	return beginnings;
}

START_TEST(threads_that_wait_together_count_once)
{
	waits_note(&waits, 100, 200);
	waits_note(&waits, 150, 250);
	waits_note(&waits, 400, 410);
	ck_assert_uint_eq(waits.total, 160);
}

START_TEST(thrashing_begins_once_until_it_has_clearly_ended)
{
	ck_assert_uint_eq(spend(1, 90) + spend(20, 2), 0);
	ck_assert_uint_eq(spend(20, 60), 1);
	ck_assert_uint_eq(spend(20, 8) + spend(20, 60), 0);
	now += 600000 * MS;
	ck_assert_uint_eq(spend(20, 60), 1);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("waits");
	TCase *tests = tcase_create("waits");

	tcase_set_timeout(tests, 10);
	tcase_add_test(tests, threads_that_wait_together_count_once);
	tcase_add_test(tests, thrashing_begins_once_until_it_has_clearly_ended);
	suite_add_tcase(suite, tests);
	return suite;
}
