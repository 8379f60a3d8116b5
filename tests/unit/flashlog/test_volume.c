/*
 * The log on a device that levels wear and retires blocks by itself, and shares its chip, as a
 * UBI volume does. The simulated chip stands in for it, behind the linker's --wrap.
 */
#include "common/units.h"
#include "tests/unit/flashlog/crowd.h"

#include <errno.h>
#include <string.h>

/* 32 blocks, of 3.75 incompressible pages each. */
#define CHIP "sim:chip,chip=small,size=512K"
#define BLOCKS 32
#define CHIP_PAGES 120
#define WHOLE_CHIP_BLOCKS (4 * BLOCKS)
#define ENDURANCE 100

const struct nand_info *real_info(const struct nand *nand) __asm__("__real_nand_info");
int real_run(struct nand *nand, struct nand_op *op) __asm__("__real_nand_run");
const struct nand_info *volume_info(const struct nand *nand) __asm__("__wrap_nand_info");
struct nand_wear volume_wear(const struct nand *nand) __asm__("__wrap_nand_wear");
int volume_run(struct nand *nand, struct nand_op *op) __asm__("__wrap_nand_run");

static struct volume {
	bool is_raw;
	uint32_t erase_max;
	uint32_t failing_every; /* one program in so many fails; 0 for none */
	uint32_t programs;
	uint32_t torn_blocks; /* so many, from block 0 on, have a first page that cannot be read */
} volume;

const struct nand_info *volume_info(const struct nand *nand)
{
	static struct nand_info info;

	info = *real_info(nand);
	info.is_new = false;
	info.levels_wear = info.retires_blocks = info.withholds_damage = !volume.is_raw;
	return &info;
}

struct nand_wear volume_wear(const struct nand *nand)
{
	(void)nand;
	return (struct nand_wear){.blocks = WHOLE_CHIP_BLOCKS, .erase_max = volume.erase_max};
}

/* Every operation ends up here, whether the log has submitted it or has run it itself. */
int volume_run(struct nand *nand, struct nand_op *op)
{
	REQUIRE(op->kind != NAND_MARK_BAD);
	if (op->kind == NAND_PROGRAM && volume.failing_every &&
	    ++volume.programs % volume.failing_every == 0)
		return op->status = -EIO;
	real_run(nand, op);
	if (op->kind == NAND_READ && op->block < volume.torn_blocks && op->page == 0) {
		memset(op->data, 0, nand_info(nand)->page_bytes);
		op->ecc = NAND_ECC_FAILED;
	}
	return op->status;
}

static void open_store(void)
{
	rig.config.flash.compression = COMPRESSION_NONE;
	rig.config.limits.endurance = ENDURANCE;
	rig_open(CHIP);
}

static uint64_t own_erases(void)
{
	uint64_t erases = 0;

	for (uint32_t block = 0; block < BLOCKS; block++)
		erases += tap.blocks[block].erases;
	return erases;
}

/* Writes each day until the log refuses. */
static void thrash(uint32_t days, void (*each_day)(uint32_t day))
{
	for (uint32_t day = 0; day < days; day++, rig.clock_s += DAY_S) {
		each_day(day);
		flashlog_run(pool_log(rig.pool));
		rig_rest();
		while (pool_can_drain(rig.pool))
			crowd_churn(0, 1);
		REQUIRE(flashlog_state(pool_log(rig.pool)) == FLASHLOG_RATIONED);
	}
}

START_TEST(static_data_is_not_moved_for_wear)
{
	uint32_t least = UINT32_MAX;

	volume.is_raw = _i;
	rig.config.limits.wear_threshold = 2;
	open_store();
	crowd_gather(CHIP_PAGES / 2 + 10, NOISE);
	crowd_churn(CHIP_PAGES / 2, 1500);
	for (uint32_t block = 0; block < BLOCKS; block++)
		least = MIN(least, tap.blocks[block].erases);
	if (volume.is_raw)
		ck_assert_uint_gt(least, 5);
	else
		ck_assert_uint_eq(least, 1);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_block_that_fails_is_erased_and_used_again)
{
	volume.failing_every = 37;
	open_store();
	crowd_gather(40, NOISE);
	crowd_churn(0, 2000);
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).counts.program_failures, BLOCKS);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 0);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(format_marks_no_block)
{
	struct error error;

	volume.failing_every = 5;
	rig_open_chip(CHIP);
	ck_assert_msg(flashlog_format(rig.nand, NULL, &error) == 0, "%s", error.text);
	open_store();
	for (uint32_t block = 0; block < BLOCKS; block++)
		ck_assert_str_eq(flashlog_block(pool_log(rig.pool), block).state, "free");

	volume.failing_every = 1;
	rig_open_chip(CHIP);
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), -EIO);
}

static int refuse_writes(const struct nand_op *op)
{
	return op->kind == NAND_READ ? 0 : -EROFS;
}

START_TEST(pages_come_back_after_the_device_has_stopped_writing)
{
	open_store();
	crowd_gather(40, NOISE);
	tap.failure = refuse_writes;
	crowd_churn(0, 20);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FAILED);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(wear_is_that_of_the_whole_chip)
{
	volume.erase_max = 40;
	open_store();
	ck_assert_uint_eq(flashlog_wear(pool_log(rig.pool)).erase_max, 40);
	ck_assert_double_eq_tol(flashlog_wear(pool_log(rig.pool)).life_used_percent, 40, 0.01);

	/* Neither the first header nor one step of the highest count is a rate. */
	volume.erase_max = 41;
	rig.clock_s++;
	ck_assert_double_lt(flashlog_wear(pool_log(rig.pool)).years_left, 0);
	rig.clock_s--;

	/* Others take a tenth of its life in a year, while this store writes nothing. */
	volume.erase_max = 50;
	rig.clock_s += YEAR_S;
	ck_assert_double_eq_tol(flashlog_wear(pool_log(rig.pool)).years_left, 5, 0.01);
}

static void level_own_erases(uint32_t day)
{
	(void)day;
	volume.erase_max = (uint32_t)DIV_ROUND_UP(own_erases(), WHOLE_CHIP_BLOCKS);
}

/* Three times the promised life: what the others have not used is still theirs. */
START_TEST(the_other_volumes_keep_their_share)
{
	rig.config.limits.min_lifetime_s = 50 * DAY_S;
	open_store();
	crowd_gather(30, NOISE);
	thrash(150, level_own_erases);
	ck_assert_uint_le(own_erases(), (uint64_t)BLOCKS * ENDURANCE);
	ck_assert_uint_ge(own_erases(), BLOCKS * ENDURANCE * 95 / 100);
}

static void wear_out_in_ten_days(uint32_t day)
{
	volume.erase_max = MIN(day, 10) * ENDURANCE / 10;
}

START_TEST(writing_slows_and_stops_as_others_wear_the_chip)
{
	rig.config.limits.min_lifetime_s = 50 * DAY_S;
	open_store();
	crowd_gather(30, NOISE);
	thrash(50, wear_out_in_ten_days);

	/* Ten days at the full rate would be a fifth of the share. */
	ck_assert_uint_lt(own_erases(), BLOCKS * ENDURANCE * 15 / 100);
	ck_assert_int_eq(flashlog_wear(pool_log(rig.pool)).allowance_erases, 0);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_power_cut_in_the_first_header_needs_no_format)
{
	volume.torn_blocks = 1;
	open_store();
	ck_assert_uint_eq(tap.blocks[0].erases, 1);
	ck_assert_uint_eq(tap.blocks[0].programmed_pages, 1);
}

static void assert_refused(void)
{
	struct error error;

	ck_assert_int_eq(rig_try(&error), -ENOTEMPTY);
	ck_assert_uint_eq(own_erases(), 0);
}

START_TEST(an_unreadable_page_excuses_no_other_data)
{
	uint8_t data[512] = "precious";
	struct nand_op op = {.kind = NAND_PROGRAM, .page = 5, .pages = 1, .data = data};

	rig_open_chip(CHIP);
	volume = (struct volume){.torn_blocks = 1, .is_raw = true};
	assert_refused();
	volume = (struct volume){.torn_blocks = 2};
	assert_refused();
	volume = (struct volume){.torn_blocks = 1};
	ck_assert_int_eq(nand_run(rig.nand, &op), 0);
	assert_refused();
}

static void reset(void)
{
	volume = (struct volume){0};
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("volume");
	TCase *tests = rig_case(suite, "volume");

	tcase_add_checked_fixture(tests, reset, NULL);
	tcase_add_loop_test(tests, static_data_is_not_moved_for_wear, 0, 2);
	tcase_add_test(tests, a_block_that_fails_is_erased_and_used_again);
	tcase_add_test(tests, format_marks_no_block);
	tcase_add_test(tests, pages_come_back_after_the_device_has_stopped_writing);
	tcase_add_test(tests, wear_is_that_of_the_whole_chip);
	tcase_add_test(tests, the_other_volumes_keep_their_share);
	tcase_add_test(tests, writing_slows_and_stops_as_others_wear_the_chip);
	tcase_add_test(tests, a_power_cut_in_the_first_header_needs_no_format);
	tcase_add_test(tests, an_unreadable_page_excuses_no_other_data);
	return suite;
}
