/* The faults that the simulated chip can be told to have. */
#include "tests/unit/nandio/fixture.h"

#include <errno.h>

/* 100 blocks of 32 flash pages. */
#define CHIP "sim:chip,chip=small,size=1600K"
#define BLOCKS 100
#define PAGES 32

static unsigned count_bad(void)
{
	unsigned count = 0;

	for (uint32_t block = 0; block < BLOCKS; block++)
		count += nand_is_bad(nand, block);
	return count;
}

static unsigned count_failed_erases(void)
{
	unsigned count = 0;

	for (uint32_t block = 0; block < BLOCKS; block++)
		count += erase(block) == -EIO;
	return count;
}

START_TEST(has_as_many_factory_bad_blocks_as_asked)
{
	static const unsigned counts[] = {0, 1, 10, BLOCKS};

	open_chip(CHIP ",factory-bad=%u", counts[_i]);
	ck_assert_uint_eq(count_bad(), counts[_i]);
	open_chip(CHIP ",factory-bad=%u,seed=2", counts[_i]);
	ck_assert_uint_eq(count_bad(), counts[_i]);
}

START_TEST(a_failed_program_breaks_its_block_but_spares_earlier_pages)
{
	open_chip(CHIP);
	ck_assert_int_eq(program(7, 0, 2), 0);
	open_chip(CHIP ",program-fails=1");
	ck_assert_int_eq(program(7, 2, 3), -EIO);
	ck_assert_uint_eq(nand_counts(nand).page_programs, 1);

	open_chip(CHIP);
	ck_assert_int_eq(nand_is_bad(nand, 7), 0);
	ck_assert(!read_pages(7, 2, 1).is_pattern);
	ck_assert_int_eq(program(7, 5, 1), -EIO);
	ck_assert_int_eq(erase(7), -EIO);
	ck_assert(read_pages(7, 0, 2).is_pattern);
	ck_assert_int_eq(mark_bad(7), 0);
	ck_assert_int_eq(nand_is_bad(nand, 7), 1);
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, 0);
}

START_TEST(no_more_than_a_twentieth_of_the_blocks_break)
{
	open_chip(CHIP ",erase-fails=1");
	ck_assert_uint_eq(count_failed_erases(), 5);
	open_chip(CHIP ",erase-fails=1,program-fails=1");
	ck_assert_uint_eq(count_failed_erases(), 5);
	ck_assert_int_eq(program(50, 0, PAGES), 0);
}

START_TEST(one_page_in_a_block_rots_until_the_next_erase)
{
	open_chip(CHIP ",page-rots=1");
	ck_assert_int_eq(program(0, 3, 4), 0);
	ck_assert_int_eq(program(0, 7, 4), 0);

	open_chip(CHIP);

	struct reading rotten = read_pages(0, 3, 2);
	struct reading sound = read_pages(0, 4, 7);

	ck_assert(rotten.ecc == NAND_ECC_FAILED && !rotten.is_pattern);
	ck_assert(sound.ecc == NAND_ECC_CLEAN && sound.is_pattern);
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(program(0, 0, PAGES), 0);
	ck_assert(read_pages(0, 0, PAGES).is_pattern);
}

START_TEST(flips_are_corrected_and_come_at_their_rate)
{
	unsigned worn = 0;

	open_chip(CHIP ",bit-flips=0.1");
	ck_assert_int_eq(program(0, 0, 1), 0);
	for (int i = 0; i < 2000; i++) {
		struct reading reading = read_pages(0, 0, 1);

		ck_assert(reading.is_pattern);
		worn += reading.ecc == NAND_ECC_WORN;
	}
	ck_assert_msg(worn > 150 && worn < 250, "%u of 2000 reads had flips", worn);
}

START_TEST(a_block_fails_after_its_endurance)
{
	open_chip(CHIP ",endurance=3");
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(erase(0), 0);
	open_chip(CHIP);
	ck_assert_uint_eq(nand_info(nand)->endurance, 3);
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(erase(0), -EIO);
	ck_assert_int_eq(erase(1), 0);
	open_chip(CHIP ",endurance=4");
	ck_assert_int_eq(erase(0), 0);
}

START_TEST(timeouts_are_outlasted_and_harm_no_block)
{
	open_chip(CHIP);
	ck_assert_int_eq(program(0, 0, PAGES), 0);
	open_chip(CHIP ",timeouts=0.2");
	for (uint32_t block = 1; block < BLOCKS; block++) {
		ck_assert(read_pages(0, 0, PAGES).is_pattern);
		ck_assert_int_eq(erase(block), 0);
		ck_assert_int_eq(mark_bad(block), 0);
		ck_assert_int_eq(nand_is_bad(nand, block), 1);
	}
	ck_assert_uint_gt(nand_counts(nand).transient_errors, BLOCKS / 2);
}

START_TEST(a_lasting_timeout_is_reported_as_one)
{
	open_chip(CHIP ",timeouts=1");
	ck_assert_int_eq(erase(0), -ETIMEDOUT);
	ck_assert_uint_eq(nand_counts(nand).transient_errors, 8);
	ck_assert_int_eq(nand_is_bad(nand, 0), -ETIMEDOUT);
}

START_TEST(a_program_that_timed_out_is_not_repeated)
{
	open_chip(CHIP ",timeouts=1");
	ck_assert_int_eq(program(0, 0, 1), -ETIMEDOUT);
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, 0);

	open_chip(CHIP);

	struct reading half = read_pages(0, 0, 1);

	ck_assert(!half.is_pattern && !half.is_erased);
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(program(0, 0, PAGES), 0);
}

START_TEST(a_locked_chip_fails_without_changing)
{
	open_chip(CHIP);
	ck_assert_int_eq(program(0, 0, 1), 0);
	open_chip(CHIP ",locked=on");
	ck_assert_int_eq(program(0, 1, 1), -EIO);
	ck_assert_int_eq(erase(0), -EIO);
	open_chip(CHIP);
	ck_assert_int_eq(program(0, 1, 1), 0);
	ck_assert(read_pages(0, 0, 2).is_pattern);
}

/* A digest of everything that befalls a chip with all faults on. */
static uint32_t history(unsigned seed)
{
	uint32_t digest = 0;

	open_chip("sim,chip=small,size=1600K,seed=%u,factory-bad=5,program-fails=0.001,"
		  "erase-fails=0.02,page-rots=0.01,bit-flips=0.01",
		  seed);
	for (uint32_t block = 0; block < BLOCKS; block++) {
		digest = digest * 31 + erase(block);
		digest = digest * 31 + program(block, 0, PAGES);
		digest = digest * 31 + read_pages(block, 0, PAGES).ecc;
	}
	return digest;
}

START_TEST(the_seed_decides_every_fault)
{
	ck_assert_uint_eq(history(1), history(1));
	ck_assert_uint_ne(history(1), history(2));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("faults");
	TCase *tests = fixture_case(suite, "faults");

	tcase_add_loop_test(tests, has_as_many_factory_bad_blocks_as_asked, 0, 4);
	tcase_add_test(tests, a_failed_program_breaks_its_block_but_spares_earlier_pages);
	tcase_add_test(tests, no_more_than_a_twentieth_of_the_blocks_break);
	tcase_add_test(tests, one_page_in_a_block_rots_until_the_next_erase);
	tcase_add_test(tests, flips_are_corrected_and_come_at_their_rate);
	tcase_add_test(tests, a_block_fails_after_its_endurance);
	tcase_add_test(tests, timeouts_are_outlasted_and_harm_no_block);
	tcase_add_test(tests, a_lasting_timeout_is_reported_as_one);
	tcase_add_test(tests, a_program_that_timed_out_is_not_repeated);
	tcase_add_test(tests, a_locked_chip_fails_without_changing);
	tcase_add_test(tests, the_seed_decides_every_fault);
	return suite;
}
