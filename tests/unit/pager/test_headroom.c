#include "common/util.h"
#include "fassd/kernel/headroom.h"
#include "tests/runner.h"

#include <stdio.h>

static struct headroom on_machine(int total_mib, int available_mib, int locked_mib)
{
	char text[128];

	snprintf(text, sizeof(text), "MemTotal: %d kB\nMemAvailable: %d kB\nUnevictable: %d kB\n",
		 total_mib * 1024, available_mib * 1024, locked_mib * 1024);
	return headroom_from_meminfo(text);
}

START_TEST(locked_memory_needs_no_margin)
{
	ck_assert_int_eq(on_machine(320, 30, 256).bytes, on_machine(64, 30, 0).bytes);
	ck_assert_int_lt(on_machine(320, 30, 0).bytes, on_machine(64, 30, 0).bytes);
}

START_TEST(the_machine_keeps_a_margin)
{
	struct headroom plenty = on_machine(128, 100, 0);
	struct headroom little = on_machine(128, 3, 0);

	ck_assert(plenty.bytes > (int64_t)(80 * MIB) && plenty.bytes < (int64_t)(100 * MIB));
	ck_assert(!plenty.is_tight);
	ck_assert_int_eq(plenty.bytes - (int64_t)plenty.cushion_bytes, 100 * MIB - 128 * MIB / 12);
	ck_assert(little.bytes < 0 && little.is_tight);
}

static struct headroom in_64_mib(uint64_t current_mib, uint64_t active_mib, uint64_t inactive_mib)
{
	return headroom_from_cgroup((struct cgroup_memory){64 * MIB, 0, current_mib * MIB,
							   active_mib * MIB, inactive_mib * MIB});
}

START_TEST(a_cgroup_gives_up_most_of_its_cache)
{
	struct headroom cached = in_64_mib(64, 40, 0);

	ck_assert(cached.bytes > (int64_t)(24 * MIB) && cached.bytes < (int64_t)(40 * MIB));
	ck_assert_int_lt(in_64_mib(64, 1, 0).bytes, 0);
	ck_assert_int_lt(in_64_mib(70, 0, 0).bytes, -(int64_t)(6 * MIB));
	ck_assert_int_eq(in_64_mib(64, 0, 5).bytes, in_64_mib(59, 0, 0).bytes);
}

static uint64_t cushion_mib(uint64_t max_mib, uint64_t high_mib)
{
	struct cgroup_memory memory = {.max_bytes = max_mib * MIB, .high_bytes = high_mib * MIB};

	return headroom_from_cgroup(memory).cushion_bytes / MIB;
}

START_TEST(an_eighth_is_kept_for_bursts_only_once)
{
	ck_assert_uint_eq(cushion_mib(64, 0), 8);
	ck_assert_uint_eq(in_64_mib(64, 3, 20).cushion_bytes, 5 * MIB);
	ck_assert_uint_eq(in_64_mib(64, 20, 0).cushion_bytes, 0);
	ck_assert_uint_eq(cushion_mib(66, 64), 6);
	ck_assert_uint_eq(cushion_mib(64, 66), 8);
	ck_assert_uint_eq(cushion_mib(0, 64), 0);
}

START_TEST(the_brake_comes_out_of_the_cushion)
{
	struct cgroup_memory memory = {.max_bytes = 512 * MIB};
	struct headroom without = headroom_from_cgroup(memory);

	memory.high_bytes = headroom_brake_bytes(memory.max_bytes);

	struct headroom with = headroom_from_cgroup(memory);

	ck_assert_int_eq(with.bytes - (int64_t)memory.high_bytes,
			 without.bytes - (int64_t)memory.max_bytes);
	ck_assert_int_eq(with.bytes - (int64_t)with.cushion_bytes,
			 without.bytes - (int64_t)without.cushion_bytes);
	ck_assert_uint_eq(headroom_brake_bytes(0), 0);
	ck_assert_uint_eq(headroom_brake_bytes(MIB), 0);
}

START_TEST(an_outer_cgroup_keeps_its_cushion)
{
	struct headroom inner = {.bytes = 10 * MIB};
	struct headroom outer = {.bytes = 12 * MIB, .is_tight = true, .cushion_bytes = 8 * MIB};
	struct headroom both = headroom_least(inner, outer);

	ck_assert(both.bytes == inner.bytes && both.is_tight);
	ck_assert_uint_eq(both.cushion_bytes, 6 * MIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("headroom");
	TCase *tests = tcase_create("headroom");

	tcase_set_timeout(tests, 10);
	tcase_add_test(tests, the_machine_keeps_a_margin);
	tcase_add_test(tests, locked_memory_needs_no_margin);
	tcase_add_test(tests, a_cgroup_gives_up_most_of_its_cache);
	tcase_add_test(tests, an_eighth_is_kept_for_bursts_only_once);
	tcase_add_test(tests, the_brake_comes_out_of_the_cushion);
	tcase_add_test(tests, an_outer_cgroup_keeps_its_cushion);
	suite_add_tcase(suite, tests);
	return suite;
}
