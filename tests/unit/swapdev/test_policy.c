#include "common/util.h"
#include "fassd/swapdev/policy.h"
#include "fassd/swapdev/swaps.h"
#include "tests/runner.h"

#define ACTION(...) policy_action(&(struct swap_facts){__VA_ARGS__})

START_TEST(rationing_ends_only_when_much_has_gathered)
{
	struct chip_facts chip = {.allowance = {.erases = 1, .most_erases = 5000},
				  .blocks = 512,
				  .holds_device = true};

	ck_assert_int_eq(policy_trouble(TROUBLE_NONE, &chip), TROUBLE_NONE);
	chip.allowance.erases = 0;
	ck_assert_int_eq(policy_trouble(TROUBLE_NONE, &chip), TROUBLE_RATIONED);
	chip.allowance.erases = 511;
	ck_assert_int_eq(policy_trouble(TROUBLE_RATIONED, &chip), TROUBLE_RATIONED);
	chip.allowance.most_erases = 600;
	ck_assert_int_eq(policy_trouble(TROUBLE_RATIONED, &chip), TROUBLE_NONE);
	chip.allowance.erases = -1;
	ck_assert_int_eq(policy_trouble(TROUBLE_RATIONED, &chip), TROUBLE_NONE);
}

START_TEST(a_chip_that_is_too_small_or_fails_is_trouble)
{
	struct chip_facts chip = {.allowance.erases = -1};

	ck_assert_int_eq(policy_trouble(TROUBLE_NONE, &chip), TROUBLE_SHRUNK);
	chip.state = STORE_FAILED;
	ck_assert_int_eq(policy_trouble(TROUBLE_NONE, &chip), TROUBLE_FAILED);
}

START_TEST(a_program_is_killed_only_as_the_last_resort)
{
	ck_assert_int_eq(ACTION(.trouble = TROUBLE_FAILED, .is_on = true, .is_pressed = true),
			 ACTION_KILL);
	ck_assert_int_eq(ACTION(.trouble = TROUBLE_FAILED, .is_on = true), ACTION_NONE);
	ck_assert_int_eq(ACTION(.trouble = TROUBLE_FAILED, .is_on = true, .is_pressed = true,
				.fits_in_ram = true),
			 ACTION_SWAP_OFF);
	ck_assert_int_eq(ACTION(.is_stopping = true, .is_on = true, .is_pressed = true),
			 ACTION_NONE);
	ck_assert_int_eq(ACTION(.is_on = true, .fits_in_ram = true), ACTION_NONE);
}

START_TEST(swap_comes_back_only_if_trouble_took_it)
{
	ck_assert_int_eq(ACTION(.is_suspended = true), ACTION_SWAP_ON);
	ck_assert_int_eq(ACTION(.trouble = TROUBLE_NONE), ACTION_NONE);
	ck_assert_int_eq(ACTION(.trouble = TROUBLE_RATIONED, .is_suspended = true), ACTION_NONE);
	ck_assert_int_eq(ACTION(.is_suspended = true, .is_stopping = true), ACTION_NONE);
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
	ck_assert(usage.is_on);
	ck_assert_uint_eq(swaps_absent_bytes(usage, 300 * KIB), 500 * KIB);
	ck_assert_uint_eq(swaps_absent_bytes(usage, 400 * KIB), 400 * KIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("policy");
	TCase *tests = tcase_create("policy");

	tcase_add_test(tests, rationing_ends_only_when_much_has_gathered);
	tcase_add_test(tests, a_chip_that_is_too_small_or_fails_is_trouble);
	tcase_add_test(tests, a_program_is_killed_only_as_the_last_resort);
	tcase_add_test(tests, swap_comes_back_only_if_trouble_took_it);
	tcase_add_loop_test(tests, our_swap_area_is_told_from_the_others, 0, 2);
	suite_add_tcase(suite, tests);
	return suite;
}
