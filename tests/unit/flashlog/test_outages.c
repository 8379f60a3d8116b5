/* Errors that say nothing about a block: timeouts, a lack of memory, a lock on the chip. */
#include "tests/unit/flashlog/crowd.h"

#include <errno.h>
#include <string.h>

#define CHIP "sim:chip,size=4M"
#define BLOCKS 32
#define ANY UINT32_MAX

static const int transient_errors[] = {-ETIMEDOUT, -ENOMEM, -EINTR, -EAGAIN, -EBUSY};

/* The tap lies above libnandio, so these are errors that have outlasted its retries. */
static struct outage {
	enum nand_kind kind;
	uint32_t block; /* or ANY */
	int status;
	uint32_t times;
} outage;

static int strike(const struct nand_op *op)
{
	if (outage.times == 0 || op->kind != outage.kind ||
	    (outage.block != ANY && outage.block != op->block))
		return 0;
	outage.times--;
	return outage.status;
}

static void begin(enum nand_kind kind, uint32_t block, int status, uint32_t times)
{
	outage = (struct outage){kind, block, status, times};
	tap.failure = strike;
}

static uint32_t marked_blocks(const char *device)
{
	uint32_t count = 0;

	rig_open_chip(device);
	for (uint32_t block = 0; block < nand_info(rig.nand)->blocks; block++)
		count += nand_is_bad(rig.nand, block) != 0;
	return count;
}

START_TEST(a_transient_error_costs_no_block)
{
	rig_open(CHIP);
	crowd_gather(300, NOISE);
	begin(_i % 2 ? NAND_ERASE : NAND_PROGRAM, ANY, transient_errors[_i / 2], 3);
	crowd_churn(0, 1500);
	ck_assert_uint_eq(outage.times, 0);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 0);
	ck_assert_uint_eq(crowd_check(), 0);
	rig_check_invariants();
}

/* The simulated chip leaves a flash page half programmed, and objects to a second program. */
START_TEST(a_chip_that_often_times_out_loses_nothing)
{
	rig_open(CHIP ",timeouts=0.05");
	crowd_gather(300, NOISE);
	crowd_churn(0, 1500);
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).counts.program_failures, 63);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 0);
	ck_assert_uint_eq(crowd_check(), 0);
	rig_check_invariants();
}

START_TEST(a_block_that_always_times_out_is_left_out_but_not_marked)
{
	rig_open(CHIP);
	begin(NAND_ERASE, 3, -ETIMEDOUT, ANY);
	crowd_gather(300, NOISE);
	crowd_churn(0, 1500);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(rig_logged("left out"), 1);
	ck_assert_uint_eq(marked_blocks(CHIP), 0);
}

/* The first read fails, and two in each of ten repairs: parity cannot make up for that. */
START_TEST(a_fault_outwaits_reads_that_time_out)
{
	rig.config.flash.parity = _i;
	rig_open(CHIP);
	crowd_gather(40, NOISE);
	begin(NAND_READ, ANY, -ETIMEDOUT, 21);
	ck_assert_uint_eq(crowd_check(), 0);
	rig_rest();
	ck_assert_uint_eq(outage.times, 0);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.gc_copied_bytes, 0);
}

START_TEST(a_fault_does_not_wait_for_ever)
{
	rig_open(CHIP);
	crowd_gather(40, NOISE);
	begin(NAND_READ, ANY, -ETIMEDOUT, 100);
	ck_assert_int_eq(rig_get(crowd.handles[0], crowd.contents[0]), -EIO);
	ck_assert_uint_eq(rig_logged(strerror(ETIMEDOUT)), 1);
	outage.times = 0;
	ck_assert_uint_eq(crowd_check(), 1);
}

START_TEST(the_collector_loses_no_page_that_it_cannot_read)
{
	rig_open(CHIP);
	crowd_gather(600, NOISE);
	begin(NAND_READ, ANY, -ETIMEDOUT, ANY);
	crowd_churn(0, 600);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FAILED);
	outage.times = 0;
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_locked_chip_is_given_up_unmarked)
{
	rig_open_chip(CHIP);
	rig_open(CHIP ",locked=on");
	crowd_gather(100, NOISE);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FAILED);
	ck_assert_uint_eq(rig_logged("write protection"), 1);
	ck_assert_uint_eq(crowd_check(), 0);
	ck_assert_uint_eq(marked_blocks(CHIP), 0);
}

START_TEST(a_chip_that_is_locked_while_in_use_is_not_marked)
{
	rig_open(CHIP);
	crowd_gather(100, NOISE);
	begin(NAND_PROGRAM, ANY, -EIO, ANY);
	crowd_churn(0, 100);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FAILED);
	crowd_release();
	rig_rest();
	ck_assert_uint_eq(marked_blocks(CHIP), 0);
}

/* The smaller chip ends before the run of failures is long enough. */
START_TEST(formatting_a_locked_chip_marks_nothing)
{
	struct error error;

	rig_open_chip(_i ? CHIP ",locked=on" : "sim:chip,size=1M,locked=on");
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), -EIO);
	ck_assert_uint_eq(marked_blocks("sim:chip"), 0);
	ck_assert_msg(strstr(error.text, _i ? "16 blocks in a row" : "8 blocks in a row"), "%s",
		      error.text);
}

START_TEST(formatting_marks_worn_blocks_wherever_they_are)
{
	static const uint32_t worn[] = {0, 1, 9, BLOCKS - 2, BLOCKS - 1};
	struct error error;

	rig_open_chip(CHIP ",endurance=3");
	for (size_t i = 0; i < 3 * ARRAY_SIZE(worn); i++)
		nand_run(rig.nand, &(struct nand_op){.kind = NAND_ERASE, .block = worn[i / 3]});
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), 0);
	ck_assert_uint_eq(marked_blocks(CHIP), ARRAY_SIZE(worn));
	rig_open(CHIP);
	ck_assert_uint_eq(flashlog_block(pool_log(rig.pool), BLOCKS - 3).erases, 2);
}

START_TEST(formatting_outlasts_timeouts)
{
	struct error error;

	rig_open_chip(CHIP ",timeouts=0.2");
	ck_assert_msg(flashlog_format(rig.nand, NULL, &error) == 0, "%s", error.text);
	ck_assert_uint_gt(nand_counts(rig.nand).page_programs, BLOCKS);
	ck_assert_uint_eq(marked_blocks(CHIP), 0);
}

/* The program that holds the chip's lock may be in a fault that waits for the pool to drain. */
START_TEST(nobody_waits_long_for_an_erase_that_is_held_up)
{
	rig_open_chip(CHIP);
	rig_open(CHIP);
	for (uint32_t i = 0; i < 100; i++)
		rig_put_hinted((struct content){i, NOISE}, HANDLE_NONE, (struct pool_hint){0});
	while (tap.waiting[0]->kind != NAND_ERASE)
		rig_step();
	ck_assert_uint_gt(pool_outbound_bytes(rig.pool), 0);
	ck_assert_uint_gt(flashlog_timeout_s(pool_log(rig.pool)), 0);
	rig.clock_s += flashlog_timeout_s(pool_log(rig.pool));
	flashlog_run(pool_log(rig.pool));
	ck_assert_uint_eq(pool_outbound_bytes(rig.pool), 0);
	ck_assert_uint_eq(flashlog_timeout_s(pool_log(rig.pool)), 0);
	ck_assert_uint_eq(rig_logged("held up"), 1);

	rig_rest();
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
}

/* It reads as blank, but the simulated chip refuses to program it again without an erase. */
START_TEST(a_block_that_only_looks_blank_is_erased_first)
{
	static uint8_t padding[2048];

	memset(padding, 0xff, sizeof(padding));
	rig_open_chip(CHIP);
	for (uint32_t block = 0; block < BLOCKS; block++)
		nand_run(rig.nand, &(struct nand_op){.kind = NAND_PROGRAM,
						     .block = block,
						     .pages = 1,
						     .data = padding});
	for (int run = 0; run < 3; run++) {
		rig_open(CHIP);
		crowd_gather(250, NOISE);
		ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
		ck_assert_uint_eq(crowd_check(), 0);
		for (uint32_t block = 0; block < BLOCKS; block++)
			REQUIRE(flashlog_block(pool_log(rig.pool), block).erases ==
				tap.blocks[block].erases);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("outages");
	TCase *tests = rig_case(suite, "transient");

	tcase_add_loop_test(tests, a_transient_error_costs_no_block, 0,
			    2 * ARRAY_SIZE(transient_errors));
	tcase_add_test(tests, a_chip_that_often_times_out_loses_nothing);
	tcase_add_test(tests, a_block_that_always_times_out_is_left_out_but_not_marked);
	tcase_add_loop_test(tests, a_fault_outwaits_reads_that_time_out, 0, 2);
	tcase_add_test(tests, a_fault_does_not_wait_for_ever);
	tcase_add_test(tests, the_collector_loses_no_page_that_it_cannot_read);
	tcase_add_test(tests, formatting_outlasts_timeouts);
	tcase_add_test(tests, nobody_waits_long_for_an_erase_that_is_held_up);

	tests = rig_case(suite, "locked");
	tcase_add_test(tests, a_locked_chip_is_given_up_unmarked);
	tcase_add_test(tests, a_chip_that_is_locked_while_in_use_is_not_marked);
	tcase_add_loop_test(tests, formatting_a_locked_chip_marks_nothing, 0, 2);
	tcase_add_test(tests, formatting_marks_worn_blocks_wherever_they_are);

	tests = rig_case(suite, "blank");
	tcase_add_test(tests, a_block_that_only_looks_blank_is_erased_first);
	return suite;
}
