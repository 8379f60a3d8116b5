/* Levelling, erase counts across restarts, and the promised lifetime. */
#include "common/units.h"
#include "fassd/flashlog/collector.h"
#include "tests/unit/flashlog/crowd.h"

/* 32 blocks, of 3.75 incompressible pages each. */
#define CHIP "sim:chip,chip=small,size=512K"
#define BLOCKS 32
#define CHIP_PAGES 120

static void open_store(void)
{
	rig.config.flash.compression = COMPRESSION_NONE;
	rig_open(CHIP);
}

static uint32_t spread(void)
{
	struct flashlog_wear wear = flashlog_wear(pool_log(rig.pool));

	return wear.erase_max - wear.erase_min;
}

static uint64_t true_erases(void)
{
	uint64_t erases = 0;

	for (uint32_t block = 0; block < BLOCKS; block++)
		erases += tap.blocks[block].erases;
	return erases;
}

START_TEST(a_victim_is_better_if_emptier_or_older)
{
	ck_assert(collector_score(100, 1000, 5) > collector_score(200, 1000, 5));
	ck_assert(collector_score(100, 1000, 6) > collector_score(100, 1000, 5));
	ck_assert(collector_score(600, 1000, 100) > collector_score(300, 1000, 5));
	ck_assert(collector_score(0, 1000, 0) > collector_score(500, 1000, 100));
}

START_TEST(wear_stays_even_with_half_the_chip_static)
{
	static const uint32_t thresholds[] = {2, 4, 8, 0};
	uint32_t threshold = thresholds[_i];
	uint32_t widest = 0;

	rig.random = (uint64_t)_i;
	rig.config.limits.wear_threshold = threshold;
	for (int run = 0; run < 3; run++) {
		open_store();
		crowd_gather(CHIP_PAGES / 2 + 10, NOISE);
		for (uint32_t i = 0, end = 1200 + rig_below(600); i < end; i++) {
			crowd_churn(CHIP_PAGES / 2, 1);
			widest = MAX(widest, spread());
		}
		REQUIRE(crowd_check() == 0);
		for (uint32_t block = 0; block < BLOCKS; block++)
			REQUIRE(flashlog_block(pool_log(rig.pool), block).erases ==
				tap.blocks[block].erases);
	}
	if (threshold)
		ck_assert_uint_le(widest, threshold + 3);
	else
		ck_assert_uint_gt(widest, 20);
}

START_TEST(all_blocks_reach_their_rating_together)
{
	rig.config.limits.endurance = 60;
	open_store();
	crowd_gather(CHIP_PAGES / 2 + 10, NOISE);
	while (flashlog_wear(pool_log(rig.pool)).erase_max < 60)
		crowd_churn(CHIP_PAGES / 2, 1);
	ck_assert_double_ge(flashlog_wear(pool_log(rig.pool)).life_used_percent, 95);
}

START_TEST(an_idle_write_head_does_not_hold_a_block_back)
{
	rig.config.limits.wear_threshold = 4;
	open_store();

	struct content content = {0, NOISE};
	handle_id handle = rig_put_hinted(content, HANDLE_NONE, (struct pool_hint){.warm = true});

	crowd_gather(10, NOISE);
	crowd_churn(0, 2000);
	ck_assert_uint_le(spread(), 4 + 3);
	ck_assert_int_eq(rig_get(handle, content), 0);
}

static bool has_had_header[BLOCKS];

static int note_header(const struct nand_op *op)
{
	has_had_header[op->block] |= op->kind == NAND_PROGRAM;
	return 0;
}

START_TEST(no_erase_is_forgotten_in_a_power_cut)
{
	unsigned between_erase_and_header = 0;

	tap.failure = note_header;
	for (int run = 0; run < 150; run++) {
		open_store();
		for (uint32_t block = 0; block < BLOCKS; block++)
			REQUIRE(flashlog_block(pool_log(rig.pool), block).erases >=
				tap.blocks[block].erases);
		for (uint32_t i = 0; i < 60; i++)
			rig_put_hinted((struct content){i, NOISE}, HANDLE_NONE,
				       (struct pool_hint){0});
		for (uint32_t steps = rig_below(40); steps > 0; steps--)
			rig_step();
		between_erase_and_header += tap.waiting_count > 0 &&
					    tap.waiting[0]->kind == NAND_PROGRAM &&
					    tap.waiting[0]->page == 0;
		tap_cut();

		/* Until its first header, a blank block looks the same after an erase as before. */
		for (uint32_t block = 0; block < BLOCKS; block++)
			if (!has_had_header[block])
				tap.blocks[block].erases = 0;
	}
	ck_assert_uint_gt(between_erase_and_header, 10);

	/* Cautious, but not wild, even with a cut every few erases. */
	ck_assert_double_le(flashlog_wear(pool_log(rig.pool)).erase_mean * BLOCKS,
			    1.1 * (double)true_erases());
}

START_TEST(formatting_keeps_the_counts)
{
	struct error error;

	open_store();
	crowd_gather(20, NOISE);
	crowd_churn(0, 500);
	rig_open_chip(CHIP);
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), 0);
	open_store();
	for (uint32_t block = 0; block < BLOCKS; block++)
		REQUIRE(flashlog_block(pool_log(rig.pool), block).erases ==
			tap.blocks[block].erases + 1);
}

/* Writes until the log refuses, or `most` pages. */
static void thrash(uint32_t most)
{
	flashlog_run(pool_log(rig.pool));
	rig_rest();
	for (; most > 0 && pool_can_drain(rig.pool); most--)
		crowd_churn(0, 1);
}

static void open_rationed(uint32_t endurance, uint64_t days)
{
	rig.config.limits.endurance = endurance;
	rig.config.limits.min_lifetime_s = days * DAY_S;
	open_store();
	crowd_gather(30, NOISE);
}

START_TEST(a_thrashing_client_cannot_beat_the_promised_life)
{
	const uint64_t life = UINT64_C(100) * BLOCKS;
	const uint64_t days = 200;
	bool restarts = _i;

	open_rationed(100, days);
	for (uint64_t day = 0; day < days; day++) {
		thrash(UINT32_MAX);
		REQUIRE(flashlog_state(pool_log(rig.pool)) == FLASHLOG_RATIONED);
		REQUIRE(true_erases() <= life / 100 + life * day / days);
		if (restarts && day % 3 == 0) {
			/* A new boot starts the clock anywhere. */
			rig_close();
			rig.clock_s = (uint64_t)rig_below(1000) * DAY_S;
			open_rationed(100, days);
		}
		rig.clock_s += DAY_S;
	}

	/* The limit is not met by writing less than it allows. */
	ck_assert_uint_ge(true_erases(), life * 95 / 100);
	ck_assert_uint_le(flashlog_wear(pool_log(rig.pool)).erase_max, 100);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(neither_a_restart_nor_a_format_refills_the_allowance)
{
	struct error error;

	open_rationed(1000, 3650);
	ck_assert_int_eq(flashlog_wear(pool_log(rig.pool)).allowance_erases, 320);
	thrash(UINT32_MAX);
	ck_assert_uint_eq(true_erases(), 320);
	ck_assert_uint_eq(rig_logged("write allowance"), 1);
	ck_assert_uint_eq(rig_logged("are outrunning min-lifetime"), 1);
	for (int run = 0; run < 5; run++) {
		rig_close();
		rig.clock_s += 1000 * DAY_S;
		open_rationed(1000, 3650);
		REQUIRE(flashlog_state(pool_log(rig.pool)) == FLASHLOG_RATIONED &&
			true_erases() == 320);
	}
	rig_open_chip(CHIP);
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), 0);
	open_rationed(1000, 3650);
	ck_assert_int_eq(flashlog_wear(pool_log(rig.pool)).allowance_erases, 0);
}

START_TEST(writing_resumes_when_the_timeout_says)
{
	open_rationed(1000, 3650);
	ck_assert_uint_eq(flashlog_timeout_s(pool_log(rig.pool)), 0);
	thrash(UINT32_MAX);

	uint32_t timeout_s = flashlog_timeout_s(pool_log(rig.pool));

	rig.clock_s += timeout_s - 2;
	flashlog_run(pool_log(rig.pool));
	ck_assert_uint_eq(tap.waiting_count, 0);
	rig.clock_s += 2;
	flashlog_run(pool_log(rig.pool));
	ck_assert_uint_eq(tap.waiting_count, 1);

	thrash(UINT32_MAX);
	rig.config.limits.min_lifetime_s = 0;
	pool_reconfigure(rig.pool, &rig.config);
	rig_rest();
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_int_eq(flashlog_wear(pool_log(rig.pool)).allowance_erases, -1);
}

START_TEST(years_left_follow_the_rate)
{
	rig.config.limits.endurance = 1000;
	open_store();
	ck_assert_double_lt(flashlog_wear(pool_log(rig.pool)).years_left, 0);
	rig.clock_s += 36525 * DAY_S / 100;
	crowd_gather(20, NOISE);
	while (true_erases() < 320)
		crowd_churn(0, 1);

	/* A hundredth of its life in one year, and that is remembered. */
	for (int run = 0; run < 2; run++) {
		struct flashlog_wear wear = flashlog_wear(pool_log(rig.pool));

		ck_assert_double_eq_tol(wear.life_used_percent, 1, 0.01);
		ck_assert_double_eq_tol(wear.years_left, 99, 1);
		ck_assert_double_eq_tol(wear.hours_in_service, 8766, 1);
		open_store();
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("wear");
	TCase *tests = rig_case(suite, "levelling");

	tcase_add_test(tests, a_victim_is_better_if_emptier_or_older);
	tcase_add_loop_test(tests, wear_stays_even_with_half_the_chip_static, 0, 4);
	tcase_add_test(tests, all_blocks_reach_their_rating_together);
	tcase_add_test(tests, an_idle_write_head_does_not_hold_a_block_back);
	tcase_add_test(tests, no_erase_is_forgotten_in_a_power_cut);
	tcase_add_test(tests, formatting_keeps_the_counts);

	tests = rig_case(suite, "lifetime");
	tcase_add_loop_test(tests, a_thrashing_client_cannot_beat_the_promised_life, 0, 2);
	tcase_add_test(tests, neither_a_restart_nor_a_format_refills_the_allowance);
	tcase_add_test(tests, writing_resumes_when_the_timeout_says);
	tcase_add_test(tests, years_left_follow_the_rate);
	return suite;
}
