/* Damaged pages, failing blocks and a failing chip. */
#include "tests/unit/flashlog/crowd.h"

#include <errno.h>

#define CHIP "sim,size=4M"

/* Which operations the chip fails. */
static struct {
	enum nand_kind kind;
	uint32_t block; /* or ANY */
	uint32_t page;	/* or ANY */
	int status;
	uint32_t times;
} trap;

#define ANY UINT32_MAX

static int spring_trap(const struct nand_op *op)
{
	if (trap.times == 0 || op->kind != trap.kind ||
	    (trap.block != ANY && trap.block != op->block) ||
	    (trap.page != ANY && trap.page - op->page >= op->pages))
		return 0;
	trap.times--;
	return trap.status;
}

static void set_trap(enum nand_kind kind, uint32_t block, uint32_t page, uint32_t times)
{
	trap.kind = kind;
	trap.block = block;
	trap.page = page;
	trap.status = -EIO;
	trap.times = times;
	tap.failure = spring_trap;
}

/* Every position in turn, header and parity included, in all blocks at once. */
START_TEST(any_one_flash_page_in_each_block_is_rebuilt)
{
	static const struct {
		uint32_t page_bytes;
		uint32_t count;
		uint32_t noise_bytes;
	} cases[] = {{4096, 30, 1500}, {4096, 14, NOISE}, {16384, 5, 9000}, {65536, 2, NOISE}};

	rig.config.flash.page_bytes = cases[_i / 2].page_bytes;
	tap.damage_is_reported = _i % 2;
	for (uint32_t page = 0; page < 32; page++) {
		rig_open("sim,chip=small,size=1M");
		crowd_gather(cases[_i / 2].count, cases[_i / 2].noise_bytes);
		for (uint32_t block = 0; block < 64; block++) {
			tap.blocks[block].damage_count = 0;
			if (tap.blocks[block].programmed_pages > MAX(page, 1))
				tap_damage(block, page);
		}
		REQUIRE(crowd_check() == 0);
		REQUIRE((flashlog_stats(pool_log(rig.pool)).counts.pages_repaired > 0) ==
			(page > 0 && page < 31));

		/* The damaged blocks have been emptied, so the next damage can be mended too. */
		for (uint32_t block = 0; page > 0 && page < 31 && block < 2; block++)
			REQUIRE(flashlog_block(pool_log(rig.pool), block).used_bytes == 0);
		tap = (struct tap){.damage_is_reported = tap.damage_is_reported};
	}
}

START_TEST(a_page_that_cannot_be_read_at_all_is_rebuilt)
{
	rig_open(CHIP);
	crowd_gather(40, NOISE);
	set_trap(NAND_READ, 0, 7, ANY);
	ck_assert_uint_eq(crowd_check(), 0);
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).counts.pages_repaired, 0);
}

START_TEST(what_is_beyond_repair_is_lost_alone)
{
	rig.config.flash.parity = _i;
	rig_open(CHIP);
	crowd_gather(100, NOISE);
	tap_damage(0, 1);
	tap_damage(0, 11);
	ck_assert_uint_eq(crowd_check(), 2);
	ck_assert_int_eq(rig_get(crowd.handles[0], crowd.contents[0]), -EIO);
	ck_assert_int_eq(rig_get(crowd.handles[5], crowd.contents[5]), -EIO);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_lost, 2);
	ck_assert_uint_eq(rig_logged("beyond repair"), 2);
	crowd_release();
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).used_bytes, 0);
}

START_TEST(the_collector_repairs_what_it_moves)
{
	rig_open(CHIP);
	crowd_gather(600, NOISE);
	tap_damage(0, 1);
	while (tap.blocks[0].erases == 0)
		crowd_churn(1, 1);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_repaired, 1);
	ck_assert_uint_eq(crowd_check(), 0);
}

/* The header, the first data page, one in the middle, the last one and the parity. */
START_TEST(a_block_whose_program_fails_is_rescued_and_then_marked)
{
	static const uint32_t pages[] = {0, 1, 30, 62, 63};

	rig_open(CHIP);
	set_trap(NAND_PROGRAM, 1, pages[_i], 1);

	/* It never gets its parity page, and must be mended all the same. */
	tap_damage(1, 3);
	crowd_gather(300, 1500);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.program_failures, 1);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 1);
	ck_assert_int_eq(nand_is_bad(rig.nand, 1), 1);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_block_whose_erase_fails_is_retired)
{
	rig_open(CHIP);
	set_trap(NAND_ERASE, ANY, ANY, 3);
	crowd_gather(300, NOISE);
	crowd_churn(0, 1500);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.erase_failures, 3);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 3);
	ck_assert_uint_eq(rig_logged("marked bad"), 3);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(failures_that_eat_the_reserve_do_not_jam_the_collector)
{
	rig_open(CHIP);
	crowd_gather(600, NOISE);
	crowd_churn(0, 600);
	set_trap(NAND_ERASE, ANY, ANY, 6);
	crowd_churn(0, 1000);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 6);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(flips_at_the_threshold_get_a_block_rewritten)
{
	rig_open(CHIP ",bit-flips=1");
	crowd_gather(200, 1500);
	ck_assert_int_eq(rig_get(crowd.handles[0], crowd.contents[0]), 0);
	rig_rest();
	ck_assert_str_eq(flashlog_block(pool_log(rig.pool), 0).state, "dirty");
	ck_assert_str_eq(flashlog_block(pool_log(rig.pool), 1).state, "used");
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).counts.reads_corrected, 0);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_chip_that_keeps_failing_is_left_alone)
{
	rig_open("sim,size=16M");
	crowd_gather(100, NOISE);
	set_trap(NAND_PROGRAM, ANY, ANY, 1000);

	/* Not the chip's fault, as when the disk under a simulated one is full. */
	if (_i)
		trap.status = -ENOSPC;
	for (int i = 0; i < 100; i++)
		crowd_add(NOISE);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FAILED);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.program_failures, _i ? 1 : 16);
	ck_assert_uint_le(flashlog_stats(pool_log(rig.pool)).bad_blocks, _i ? 0 : 16);
	ck_assert_uint_eq(rig_logged("no longer written"), 1);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_chip_that_wears_out_loses_nothing)
{
	rig_open("sim,chip=small,size=512K,endurance=5,factory-bad=3");
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 3);
	crowd_gather(60, 2000);
	crowd_churn(0, 3000);
	ck_assert_int_ne(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).counts.erase_failures, 5);
	ck_assert_uint_eq(crowd_check(), 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("failures");
	TCase *tests = rig_case(suite, "repair");

	tcase_add_loop_test(tests, any_one_flash_page_in_each_block_is_rebuilt, 0, 8);
	tcase_add_test(tests, a_page_that_cannot_be_read_at_all_is_rebuilt);
	tcase_add_loop_test(tests, what_is_beyond_repair_is_lost_alone, 0, 2);
	tcase_add_test(tests, the_collector_repairs_what_it_moves);

	tests = rig_case(suite, "blocks");
	tcase_add_loop_test(tests, a_block_whose_program_fails_is_rescued_and_then_marked, 0, 5);
	tcase_add_test(tests, a_block_whose_erase_fails_is_retired);
	tcase_add_test(tests, failures_that_eat_the_reserve_do_not_jam_the_collector);
	tcase_add_test(tests, flips_at_the_threshold_get_a_block_rewritten);
	tcase_add_loop_test(tests, a_chip_that_keeps_failing_is_left_alone, 0, 2);
	tcase_add_test(tests, a_chip_that_wears_out_loses_nothing);
	return suite;
}
