#include "common/util.h"
#include "fassd/kernel/headroom.h"
#include "tests/runner.h"

START_TEST(the_machine_keeps_a_margin)
{
	struct headroom plenty = headroom_from_meminfo(128 * MIB, 100 * MIB);
	struct headroom little = headroom_from_meminfo(128 * MIB, 4 * MIB);

	ck_assert(plenty.bytes > (int64_t)(80 * MIB) && plenty.bytes < (int64_t)(100 * MIB));
	ck_assert(!plenty.is_tight);
	ck_assert(little.bytes < 0 && little.is_tight);
}

START_TEST(a_cgroup_gives_up_most_of_its_cache)
{
	struct headroom cached = headroom_from_cgroup(64 * MIB, 64 * MIB, 40 * MIB);

	ck_assert(cached.bytes > (int64_t)(24 * MIB) && cached.bytes < (int64_t)(40 * MIB));
	ck_assert_int_lt(headroom_from_cgroup(64 * MIB, 64 * MIB, MIB).bytes, 0);
	ck_assert_int_lt(headroom_from_cgroup(64 * MIB, 70 * MIB, 0).bytes, -(int64_t)(6 * MIB));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("headroom");
	TCase *tests = tcase_create("headroom");

	tcase_set_timeout(tests, 10);
	tcase_add_test(tests, the_machine_keeps_a_margin);
	tcase_add_test(tests, a_cgroup_gives_up_most_of_its_cache);
	suite_add_tcase(suite, tests);
	return suite;
}
