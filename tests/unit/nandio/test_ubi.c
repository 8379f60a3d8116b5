/* The UBI back end. tests/guest/ubi-volumes runs each test case on a nandsim made for it. */
#include "libnandio/sysfs.h"
#include "libnandio/ubidev.h"
#include "tests/unit/nandio/contract.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>

/* The name keeps this program off a real chip. */
#define DEVICE "ubi0:volume for test_ubi"

/* Flash pages of every block, for "faults". UBI's headers take the first, so nandsim has 1 more. */
enum {
	DYING_PAGE = 30, /* can be read once */
	DEAD_PAGE = 40,
	WEAK_PAGE = 50, /* cannot be programmed */
};

START_TEST(describes_the_volume)
{
	open_chip(DEVICE);

	const struct nand_info *info = nand_info(nand);

	ck_assert_str_eq(info->device, "/dev/ubi0_0");
	ck_assert_uint_eq(info->page_bytes, 2048);
	ck_assert_uint_eq(info->pages_per_block, 63);
	ck_assert_uint_eq(info->blocks, 16);
	ck_assert(info->levels_wear && info->retires_blocks && info->withholds_damage);
	ck_assert_uint_eq(nand_wear(nand).blocks, 64);
	ck_assert_int_eq(mark_bad(0), -EINVAL);
}

/* UBI would fail to program the weak page, then fail to copy the dead one, and give up. */
static void assert_no_more_programs(uint32_t block, uint32_t from)
{
	ck_assert_int_eq(program(block, from, 1), -EIO);
	ck_assert_int_eq(program(block, WEAK_PAGE, 1), -EIO);
	ck_assert_int_eq(sysfs_number(SYSFS_UBI "0/ro_mode"), 0);
	ck_assert_int_eq(erase(block), 0);
	ck_assert_int_eq(program(block, 0, 4), 0);
}

START_TEST(does_not_append_after_a_failed_read)
{
	open_chip(DEVICE);
	ck_assert_int_eq(program(0, 0, DYING_PAGE + 2), 0);
	ck_assert_int_eq(read_pages(0, DYING_PAGE, 1).ecc, NAND_ECC_FAILED);
	ck_assert(read_pages(0, 0, DYING_PAGE).is_pattern);
	assert_no_more_programs(0, DYING_PAGE + 2);
}

START_TEST(finds_a_dead_page_that_nobody_has_read)
{
	open_chip(DEVICE);
	ck_assert_int_eq(program(1, DEAD_PAGE, WEAK_PAGE + 1 - DEAD_PAGE), -EIO);
	assert_no_more_programs(1, WEAK_PAGE - 1);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("ubi");
	TCase *tests = fixture_case(suite, "sound");

	tcase_add_test(tests, describes_the_volume);
	contract_add(suite, DEVICE);

	tests = fixture_case(suite, "faults");
	tcase_add_test(tests, does_not_append_after_a_failed_read);
	tcase_add_test(tests, finds_a_dead_page_that_nobody_has_read);
	return suite;
}
