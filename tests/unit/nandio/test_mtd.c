/* The MTD back end. tests/guest/partitions runs this on a nandsim with these faults. */
#include "tests/unit/nandio/contract.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <mtd/mtd-user.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* The name keeps this program off a real chip. */
#define DEVICE "mtd:NAND simulator partition 0"
#define PAGE_BYTES 2048

enum {
	FACTORY_BAD_BLOCK = 10, /* badblocks=10 */
	WEAK_BLOCK,		/* weakblocks=11:1 */
	WEAK_PAGE_BLOCK,	/* weakpages=769:1, its second page */
	FLIPPED_BLOCK,
	MARKED_BLOCK,
};

START_TEST(describes_the_partition)
{
	open_chip(DEVICE);

	const struct nand_info *info = nand_info(nand);

	ck_assert_str_eq(info->device, "/dev/mtd0");
	ck_assert_str_eq(info->name, "NAND simulator partition 0");
	ck_assert_uint_eq(info->page_bytes, PAGE_BYTES);
	ck_assert_uint_eq(info->pages_per_block, 64);
	ck_assert_uint_eq(info->blocks, 1024);
	ck_assert(!info->is_simulated && !info->is_mlc && info->endurance == 0);
}

START_TEST(knows_and_marks_bad_blocks)
{
	open_chip(DEVICE);
	ck_assert_int_eq(nand_is_bad(nand, FACTORY_BAD_BLOCK), 1);
	ck_assert_int_eq(nand_is_bad(nand, MARKED_BLOCK), 0);
	ck_assert_int_eq(mark_bad(MARKED_BLOCK), 0);
	open_chip(DEVICE);
	ck_assert_int_eq(nand_is_bad(nand, MARKED_BLOCK), 1);
}

START_TEST(reports_failures_without_printing)
{
	int output = open("output", O_WRONLY | O_CREAT, 0600);
	struct stat printed;

	dup2(output, STDOUT_FILENO);
	dup2(output, STDERR_FILENO);
	open_chip(DEVICE);
	ck_assert_int_eq(erase(WEAK_BLOCK), 0);
	ck_assert_int_eq(erase(WEAK_BLOCK), -EIO);
	ck_assert_int_eq(program(WEAK_PAGE_BLOCK, 0, 2), 0);
	ck_assert_int_eq(erase(WEAK_PAGE_BLOCK), 0);
	ck_assert_int_eq(program(WEAK_PAGE_BLOCK, 0, 2), -EIO);
	fflush(NULL);
	ck_assert_int_eq(fstat(output, &printed), 0);
	ck_assert_int_eq(printed.st_size, 0);
}

/* Clears bits of a programmed page behind the back of its ECC. */
static void clear_bits(uint32_t page, uint8_t bits)
{
	uint8_t bytes[PAGE_BYTES];
	uint8_t spare[64];
	struct mtd_write_req request = {
		.start = (FLIPPED_BLOCK * 64 + page) * PAGE_BYTES,
		.len = sizeof(bytes),
		.usr_data = (uintptr_t)bytes,
		.ooblen = sizeof(spare),
		.usr_oob = (uintptr_t)spare,
		.mode = MTD_OPS_RAW,
	};

	memset(spare, 0xff, sizeof(spare));
	make_pattern(bytes, FLIPPED_BLOCK, page, 1);
	*(uint8_t *)memchr(bytes, 0xff, sizeof(bytes)) &= ~bits;
	ck_assert_int_eq(ioctl(nand_device_fd(nand), MEMWRITE, &request), 0);
}

/* With bch=4, ECC corrects four flips in a step, and the threshold is three. */
START_TEST(reports_what_ecc_met)
{
	static const uint8_t flips[] = {0x00, 0x03, 0x03, 0x07, 0xff};

	open_chip(DEVICE);
	ck_assert_int_eq(program(FLIPPED_BLOCK, 0, sizeof(flips)), 0);
	for (uint32_t page = 0; page < sizeof(flips); page++)
		clear_bits(page, flips[page]);

	/* The first three flash pages have four flips between them, but no step has three. */
	static const enum nand_ecc expected[] = {NAND_ECC_CLEAN, NAND_ECC_CORRECTED,
						 NAND_ECC_CORRECTED, NAND_ECC_WORN,
						 NAND_ECC_FAILED};

	for (uint32_t last = 0; last < sizeof(flips); last++) {
		struct reading reading = read_pages(FLIPPED_BLOCK, 0, last + 1);

		ck_assert_int_eq(reading.ecc, expected[last]);
		ck_assert(reading.is_pattern == (reading.ecc != NAND_ECC_FAILED));
	}
	ck_assert_int_eq(read_pages(FLIPPED_BLOCK, 0, 1).ecc, NAND_ECC_CLEAN);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("mtd");
	TCase *tests = fixture_case(suite, "mtd");

	tcase_add_test(tests, describes_the_partition);
	tcase_add_test(tests, knows_and_marks_bad_blocks);
	tcase_add_test(tests, reports_failures_without_printing);
	tcase_add_test(tests, reports_what_ecc_met);
	contract_add(suite, DEVICE);
	return suite;
}
