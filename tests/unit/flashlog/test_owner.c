/* Which chips a log accepts, and that it leaves the others as they are. */
#include "fassd/flashlog/header.h"
#include "tests/unit/flashlog/crowd.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CHIP "sim:chip,chip=small,size=512K"
#define BLOCKS 32
#define BLOCK_BYTES 16384L
#define PAGE_BYTES 512L

/* Writes to the chip's file from outside. */
static void poke(long offset, const void *bytes, size_t length)
{
	rig_close();

	FILE *file = fopen("chip", "r+");

	REQUIRE(file && fseek(file, offset, SEEK_SET) == 0 && fwrite(bytes, length, 1, file) == 1);
	fclose(file);
}

static void make_used_chip(void)
{
	rig_open(CHIP);
	crowd_gather(20, NOISE);
	crowd_churn(0, 300);
}

static void assert_refused(const char *device, int status, const char *words)
{
	struct error error;

	rig_open_chip(device);
	ck_assert_int_eq(rig_try(&error), status);
	ck_assert_msg(strstr(error.text, words), "%s", error.text);
	ck_assert_uint_eq(nand_counts(rig.nand).page_programs, 0);
	ck_assert_uint_eq(nand_counts(rig.nand).block_erases, 0);
}

static void assert_refused_until_formatted(const char *words)
{
	struct error error;

	assert_refused(CHIP, -ENOTEMPTY, words);
	assert_refused(CHIP, -ENOTEMPTY, "run: fassctl format sim:chip");
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), 0);
	make_used_chip();
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_blank_chip_is_read_in_full_once)
{
	rig_open_chip(CHIP);
	rig_open(CHIP);
	ck_assert_uint_ge(nand_counts(rig.nand).page_reads, BLOCKS * 32);
	ck_assert_uint_eq(nand_counts(rig.nand).page_programs, 1);
	rig_open(CHIP);
	ck_assert_uint_eq(nand_counts(rig.nand).page_reads, BLOCKS);
	ck_assert_uint_eq(nand_counts(rig.nand).page_programs, 0);

	/* Blocks that were never used are still known to be so, and get their first erase. */
	crowd_gather(80, NOISE);

	/* The pages reach into 22 blocks, and two more are made ready. */
	ck_assert_uint_eq(nand_counts(rig.nand).block_erases, 22 + 2);
	ck_assert_uint_eq(flashlog_wear(pool_log(rig.pool)).erase_min, 0);
	ck_assert_uint_eq(flashlog_wear(pool_log(rig.pool)).erase_max, 1);
}

START_TEST(one_byte_anywhere_makes_a_chip_somebody_elses)
{
	static const long offsets[] = {0, PAGE_BYTES - 1, 5 * BLOCK_BYTES + 7 * PAGE_BYTES + 3,
				       BLOCKS * BLOCK_BYTES - 1};

	rig_open_chip(CHIP);
	poke(offsets[_i], "x", 1);
	assert_refused_until_formatted("holds other data");
}

START_TEST(a_known_format_is_named_even_among_our_blocks)
{
	static const char *const formats[][2] = {
		{"UBI#\1", "holds UBI data"},
		{"\x85\x19\x03\x20", "holds JFFS2 data"},
		{"hsqs", "holds SquashFS data"},
	};

	make_used_chip();
	poke(3 * BLOCK_BYTES, formats[_i][0], strlen(formats[_i][0]));
	assert_refused_until_formatted(formats[_i][1]);
}

START_TEST(a_few_odd_blocks_are_a_power_cut_but_many_are_not)
{
	make_used_chip();
	for (long block = 0; block < 4; block++)
		poke(block * BLOCK_BYTES, "odd", 3);
	make_used_chip();
	ck_assert_uint_eq(crowd_check(), 0);
	for (long block = 10; block < 15; block++)
		poke(block * BLOCK_BYTES, "odd", 3);
	assert_refused_until_formatted("holds other data");
}

START_TEST(a_damaged_header_gets_a_cautious_count)
{
	make_used_chip();

	uint32_t worst = flashlog_wear(pool_log(rig.pool)).erase_max;

	for (long block = 0; block < BLOCKS; block += 4)
		poke(block * BLOCK_BYTES + 40, "\0\0\0\1", 4);
	rig_open(CHIP);
	ck_assert_uint_ge(flashlog_block(pool_log(rig.pool), 4).erases, tap.blocks[4].erases);
	ck_assert_uint_le(flashlog_block(pool_log(rig.pool), 4).erases, worst + 1);
}

START_TEST(a_newer_version_is_refused)
{
	make_used_chip();
	poke(7 * BLOCK_BYTES + 8, "\2", 1);
	assert_refused_until_formatted("newer FASS (version 2");
}

START_TEST(a_moved_partition_is_refused)
{
	uint8_t page[PAGE_BYTES];
	struct header header;
	struct nand_op read = {.kind = NAND_READ, .block = 7, .pages = 1, .data = page};

	make_used_chip();
	ck_assert_int_eq(nand_run(rig.nand, &read), 0);
	ck_assert_int_eq(header_decode(page, sizeof(page), &header), HEADER_VALID);
	header.block += _i == 0;
	header.pages_per_block += _i == 1;
	header.format_id += _i == 2;
	header_encode(&header, page, sizeof(page));
	poke(7 * BLOCK_BYTES, page, sizeof(page));
	assert_refused_until_formatted("that was moved");
}

#define RESIZED "sim:chip"
#define RECORD_BYTES 8
#define TRAILER_BYTES 48
#define BLOCKS_IN_TRAILER 24

/* Cuts blocks off the end of the chip's file, or adds blank ones. docs/format.md has its bytes. */
static void resize(long from, long to)
{
	static uint8_t old[2 * BLOCKS * (BLOCK_BYTES + RECORD_BYTES) + TRAILER_BYTES];
	uint8_t *records = old + from * BLOCK_BYTES;
	uint8_t *trailer = records + from * RECORD_BYTES;

	rig_close();

	FILE *file = fopen("chip", "r+");

	REQUIRE(file && fread(old, (size_t)(trailer + TRAILER_BYTES - old), 1, file) == 1);
	rewind(file);
	for (long at = 0; at < to * BLOCK_BYTES; at++)
		fputc(at < from * BLOCK_BYTES ? old[at] : 0xff, file);
	for (long at = 0; at < to * RECORD_BYTES; at++)
		fputc(at < from * RECORD_BYTES ? records[at] : 0, file);
	trailer[BLOCKS_IN_TRAILER] = (uint8_t)to;
	REQUIRE(fwrite(trailer, TRAILER_BYTES, 1, file) == 1);
	REQUIRE(ftruncate(fileno(file), ftell(file)) == 0 && fclose(file) == 0);
}

static void make_formatted_chip(void)
{
	struct error error;

	rig_open_chip(CHIP);
	ck_assert_int_eq(flashlog_format(rig.nand, NULL, &error), 0);
	rig_open(CHIP);
}

/* Each step leaves headers of several sizes behind. */
START_TEST(a_resized_chip_keeps_its_erase_counts)
{
	static const uint32_t sizes[] = {BLOCKS, 48, 20, 2 * BLOCKS, 21};
	uint32_t erases[2 * BLOCKS];

	(_i ? make_formatted_chip : make_used_chip)();
	for (size_t step = 1; step < ARRAY_SIZE(sizes); step++) {
		uint32_t gained = 0;

		for (uint32_t block = 0; block < ARRAY_SIZE(erases); block++)
			erases[block] = block < sizes[step - 1]
						? flashlog_block(pool_log(rig.pool), block).erases
						: 0;
		resize(sizes[step - 1], sizes[step]);
		rig_open(RESIZED);
		ck_assert_uint_eq(nand_counts(rig.nand).page_programs, 1);

		/* The second start finds the new size recorded. */
		rig_open(RESIZED);
		ck_assert_uint_le(nand_counts(rig.nand).page_reads, 2 * sizes[step]);
		ck_assert_uint_eq(nand_counts(rig.nand).page_programs, 0);
		for (uint32_t block = 0; block < sizes[step]; block++) {
			ck_assert_uint_ge(flashlog_block(pool_log(rig.pool), block).erases,
					  erases[block]);
			gained += flashlog_block(pool_log(rig.pool), block).erases - erases[block];
		}
		ck_assert_uint_eq(gained, 1);
		crowd_gather(sizes[step], NOISE);
		crowd_churn(0, 60);
		ck_assert_uint_eq(crowd_check(), 0);
	}
}

/*
 * The chip is cut to 20 blocks, another user writes a byte behind it, and it grows back. The block
 * with the newest header may come back with it.
 */
START_TEST(blocks_that_are_added_must_be_blank)
{
	static const long offsets[] = {20 * BLOCK_BYTES, 25 * BLOCK_BYTES + 7 * PAGE_BYTES,
				       30 * BLOCK_BYTES - 1};
	uint8_t page[PAGE_BYTES];
	struct nand_op read = {.kind = NAND_READ, .block = BLOCKS - 1, .pages = 1, .data = page};

	(_i % 2 ? make_formatted_chip : make_used_chip)();
	ck_assert_int_eq(nand_run(rig.nand, &read), 0);
	resize(BLOCKS, 20);
	rig_open(RESIZED);
	resize(20, BLOCKS);
	poke((BLOCKS - 1) * BLOCK_BYTES, page, sizeof(page));
	poke(offsets[_i / 2], "x", 1);
	assert_refused_until_formatted("other data in the blocks that were added");
}

static uint32_t blocks_done;

static void note_progress(uint32_t done, uint32_t total)
{
	REQUIRE(done == ++blocks_done && total == BLOCKS);
}

START_TEST(a_formatted_chip_is_not_erased_a_second_time)
{
	struct error error;
	uint8_t page[4096];

	rig.config.flash.encryption = false;
	rig.config.flash.compression = COMPRESSION_NONE;
	rig_open_chip(CHIP ",erase-fails=1");
	ck_assert_int_eq(flashlog_format(rig.nand, note_progress, &error), 0);
	ck_assert_uint_eq(blocks_done, BLOCKS);

	/* A page that looks erased must not make its block look unused. */
	rig_open(CHIP);
	ck_assert_uint_gt(flashlog_stats(pool_log(rig.pool)).bad_blocks, 0);
	memset(page, 0xff, sizeof(page));
	page[sizeof(page) - 1] = 0;
	ck_assert_int_eq(pool_reserve(rig.pool, 1), 0);
	pool_put(rig.pool, page, HANDLE_NONE, (struct pool_hint){0});
	rig_rest();

	rig_open(CHIP);
	crowd_gather(80, NOISE);
	ck_assert_uint_eq(nand_counts(rig.nand).block_erases, 0);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_chip_that_is_too_small_or_large_is_refused)
{
	assert_refused("sim,size=1M", -ENOSPC, "too small: it has 8 good blocks");
	assert_refused("sim,size=2M,factory-bad=6", -ENOSPC, "use a larger partition");
	assert_refused("sim,size=33G,chip=large4k", -EFBIG, "use a smaller partition");
}

START_TEST(a_chip_of_version_1_opens)
{
	static uint8_t bytes[256 * 1024];
	FILE *from = fopen(SAMPLES "/chip-v1.img", "r");
	FILE *to = fopen("chip", "w");

	REQUIRE(from && to);
	REQUIRE(fwrite(bytes, fread(bytes, 1, sizeof(bytes), from), 1, to) == 1);
	fclose(from);
	fclose(to);

	rig.config.limits.min_lifetime_s = 3650 * UINT64_C(86400);
	rig.config.limits.endurance = 10000;
	rig_open("sim:chip");

	struct flashlog_wear wear = flashlog_wear(pool_log(rig.pool));

	ck_assert_uint_eq(wear.erase_min, 7);
	ck_assert_uint_eq(wear.erase_max, 8);
	ck_assert_double_eq(wear.hours_in_service, 5);
	ck_assert_int_eq(wear.allowance_erases, 1200 - 90);
	crowd_gather(10, NOISE);
	ck_assert_uint_eq(crowd_check(), 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("owner");
	TCase *tests = rig_case(suite, "start-up");

	tcase_add_test(tests, a_blank_chip_is_read_in_full_once);
	tcase_add_loop_test(tests, one_byte_anywhere_makes_a_chip_somebody_elses, 0, 4);
	tcase_add_loop_test(tests, a_known_format_is_named_even_among_our_blocks, 0, 3);
	tcase_add_test(tests, a_few_odd_blocks_are_a_power_cut_but_many_are_not);
	tcase_add_test(tests, a_damaged_header_gets_a_cautious_count);
	tcase_add_test(tests, a_newer_version_is_refused);
	tcase_add_loop_test(tests, a_moved_partition_is_refused, 0, 3);
	tcase_add_loop_test(tests, a_resized_chip_keeps_its_erase_counts, 0, 2);
	tcase_add_loop_test(tests, blocks_that_are_added_must_be_blank, 0, 6);
	tcase_add_test(tests, a_formatted_chip_is_not_erased_a_second_time);
	tcase_add_test(tests, a_chip_that_is_too_small_or_large_is_refused);
	tcase_add_test(tests, a_chip_of_version_1_opens);
	return suite;
}
