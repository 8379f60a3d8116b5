#include "common/util.h"
#include "fassd/swapdev/policy.h"
#include "fassd/swapdev/swaps.h"
#include "tests/runner.h"

#define POOL(...) policy_backlog_bytes(&(struct backlog_facts){.page_bytes = 1, __VA_ARGS__})

START_TEST(rationing_ends_only_when_much_has_gathered)
{
	struct chip_facts chip = {
		.allowance = {.erases = 1, .most_erases = 5000}, .blocks = 512, .has_room = true};

	ck_assert_int_eq(policy_trouble(FLASHLOG_WRITING, &chip), FLASHLOG_WRITING);
	chip.allowance.erases = 0;
	ck_assert_int_eq(policy_trouble(FLASHLOG_WRITING, &chip), FLASHLOG_RATIONED);
	chip.allowance.erases = 511;
	ck_assert_int_eq(policy_trouble(FLASHLOG_RATIONED, &chip), FLASHLOG_RATIONED);
	chip.allowance.most_erases = 600;
	ck_assert_int_eq(policy_trouble(FLASHLOG_RATIONED, &chip), FLASHLOG_WRITING);
	chip.allowance.erases = -1;
	ck_assert_int_eq(policy_trouble(FLASHLOG_RATIONED, &chip), FLASHLOG_WRITING);
}

START_TEST(a_chip_that_is_too_small_or_fails_is_trouble)
{
	struct chip_facts chip = {.allowance.erases = -1};

	ck_assert_int_eq(policy_trouble(FLASHLOG_WRITING, &chip), FLASHLOG_FULL);
	chip.state = FLASHLOG_FAILED;
	ck_assert_int_eq(policy_trouble(FLASHLOG_WRITING, &chip), FLASHLOG_FAILED);
}

START_TEST(an_overdraft_is_one_cycle_in_parts)
{
	ck_assert_uint_eq(policy_overdraft_erases(512, 0), 32);
	ck_assert_uint_eq(policy_overdraft_erases(512, 500), 12);
	ck_assert_uint_eq(policy_overdraft_erases(512, 513), 0);
	ck_assert_uint_eq(policy_overdraft_erases(12, 0), 1);
}

START_TEST(the_backlog_grows_only_for_a_stall_and_then_shrinks)
{
	ck_assert_uint_eq(POOL(.limit_bytes = 16, .used_bytes = 16, .is_draining = true), 16);
	ck_assert_uint_eq(POOL(.limit_bytes = 16, .used_bytes = 15, .is_stalled = true), 48);
	ck_assert_uint_eq(POOL(.limit_bytes = 60, .used_bytes = 90, .is_stalled = true), 122);
	ck_assert_uint_eq(POOL(.limit_bytes = 900, .used_bytes = 890), 900);
	ck_assert_uint_eq(POOL(.limit_bytes = 900, .used_bytes = 100), 132);
	ck_assert_uint_eq(POOL(.limit_bytes = 900, .used_bytes = 890, .is_draining = true), 858);
	ck_assert_uint_eq(POOL(.limit_bytes = 900, .used_bytes = 0, .is_draining = true), 16);
}

START_TEST(our_swap_area_is_told_from_the_others)
{
	struct swaps_usage usage = {0};

	swaps_count_line(&usage, "nbd1", "Filename\t\tType\t\tSize\t\tUsed\t\tPriority");
	swaps_count_line(&usage, "nbd1", "/dev/nbd10   partition\t900\t\t100\t\t-2");
	swaps_count_line(&usage, "nbd1", "/var/nbd1   file\t\t900\t\t200\t\t-3");
	ck_assert(!usage.is_on);
	swaps_count_line(&usage, "nbd1",
			 _i ? "/nbd1\\040(deleted) partition\t900\t\t500\t\t-4"
			    : "/dev/nbd1   partition\t900\t\t500\t\t-4");
	swaps_count_line(&usage, "nbd1", "/dev/zram0  partition\t600\t\t0\t\t100");
	ck_assert(usage.is_on);
	ck_assert_uint_eq(usage.others_room_bytes, (800 + 700 + 300) * KIB);
	ck_assert_uint_eq(swaps_absent_bytes(usage, 300 * KIB), 500 * KIB);
	ck_assert_uint_eq(swaps_absent_bytes(usage, 400 * KIB), 400 * KIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("policy");
	TCase *tests = tcase_create("policy");

	tcase_add_test(tests, rationing_ends_only_when_much_has_gathered);
	tcase_add_test(tests, a_chip_that_is_too_small_or_fails_is_trouble);
	tcase_add_test(tests, an_overdraft_is_one_cycle_in_parts);
	tcase_add_test(tests, the_backlog_grows_only_for_a_stall_and_then_shrinks);
	tcase_add_loop_test(tests, our_swap_area_is_told_from_the_others, 0, 2);
	suite_add_tcase(suite, tests);
	return suite;
}
