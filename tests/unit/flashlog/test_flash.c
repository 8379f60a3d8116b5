/* How pages lie on a healthy chip, what they cost, and what happens when it fills up. */
#include "tests/unit/flashlog/crowd.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* 32 blocks of 31 incompressible pages. */
#define CHIP "sim,size=4M"
#define CHIP_PAGES (32 * 31)

static uint8_t page[MAX_PAGE_BYTES];

static struct nand_counts counts(void)
{
	return nand_counts(rig.nand);
}

START_TEST(an_unchanged_page_is_not_written_again)
{
	rig_open(CHIP);
	crowd_gather(10, NOISE);

	uint64_t programs = counts().page_programs;
	handle_id handle = crowd.handles[3];

	ck_assert_int_eq(rig_get(handle, crowd.contents[3]), 0);
	ck_assert_uint_eq(pool_settle(rig.pool, handle), handle);
	ck_assert_uint_eq(rig_put_hinted(crowd.contents[3], handle, (struct pool_hint){0}), handle);
	rig_rest();
	ck_assert_uint_eq(counts().page_programs, programs);
	ck_assert_uint_eq(pool_stats(rig.pool).counts.unchanged, 1);

	ck_assert_uint_eq(pool_settle(rig.pool, handle), handle);
	memcpy(page, rig_page(crowd.contents[3]), rig.config.flash.page_bytes);
	page[4095] ^= 1;
	pool_put(rig.pool, page, handle, (struct pool_hint){0});
	rig_rest();
	ck_assert_uint_eq(counts().page_programs, programs + 2);
}

START_TEST(dead_and_cached_handles_cost_no_copying)
{
	rig_open(CHIP);
	for (int round = 0; round < 4; round++) {
		crowd_gather(CHIP_PAGES / 2, NOISE);
		for (uint32_t i = 0; i < crowd.count; i++) {
			if (i % 2)
				pool_release(rig.pool, crowd.handles[i], POOL_NEED);
			else
				REQUIRE(pool_settle(rig.pool, crowd.handles[i]) ==
					crowd.handles[i]);
		}
	}
	ck_assert_uint_gt(counts().block_erases, 32);
	ck_assert_uint_eq(counts().page_reads, 0);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.gc_copied_bytes, 0);
}

START_TEST(a_dropped_page_is_written_again)
{
	rig_open(CHIP);
	crowd_gather(1, NOISE);

	struct content content = crowd.contents[0];
	handle_id handle = pool_settle(rig.pool, crowd.handles[0]);

	crowd_gather(CHIP_PAGES / 2, NOISE);
	crowd_churn(0, 2 * CHIP_PAGES);
	ck_assert_int_eq(rig_place(handle), POOL_NOWHERE);
	ck_assert_int_eq(rig_get(rig_put_hinted(content, handle, (struct pool_hint){0}), content),
			 0);
}

START_TEST(swap_in_takes_a_victims_pages_into_the_pool)
{
	rig.config.takes_back = _i;
	rig_open(CHIP);
	crowd_gather(CHIP_PAGES * 2 / 3, NOISE);

	uint64_t most_pooled = 0;

	for (uint32_t i = 0; i < CHIP_PAGES; i++) {
		uint32_t index = rig_below(crowd.count);

		pool_release(rig.pool, crowd.handles[index], POOL_NEED);
		crowd.handles[index] =
			rig_put_hinted(crowd.contents[index], HANDLE_NONE, (struct pool_hint){0});
		for (; tap.waiting_count > 0; rig_step())
			most_pooled = MAX(most_pooled, pool_stats(rig.pool).pages);
	}

	struct flashlog_counts stats = flashlog_stats(pool_log(rig.pool)).counts;
	uint64_t through_pool = stats.pages_written - pool_stats(rig.pool).counts.packed;

	ck_assert_uint_gt(stats.gc_copied_bytes, 0);
	ck_assert_uint_eq(through_pool, _i == 1 ? stats.gc_copied_bytes / 4096 : 0);
	ck_assert_uint_le(most_pooled, 2 * 31);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(neighbours_come_back_with_one_read)
{
	rig.config.flash.compression = COMPRESSION_LZ4;
	rig_open(CHIP);
	crowd_gather(100, 300);
	ck_assert_int_eq(pool_peek(rig.pool, crowd.handles[1], page), -EAGAIN);
	ck_assert_int_eq(rig_get(crowd.handles[0], crowd.contents[0]), 0);
	for (uint32_t i = 1; i < 5; i++) {
		REQUIRE(pool_peek(rig.pool, crowd.handles[i], page) == 0);
		REQUIRE(rig_matches(page, crowd.contents[i]));
	}
	ck_assert_uint_eq(counts().page_reads, 1);

	for (uint32_t i = 5; i < 80; i++) {
		pool_prefetch(rig.pool, crowd.handles[i]);
		if (i % 16 == 15)
			rig_rest();
	}
	for (uint32_t i = 5; i < 80; i++)
		REQUIRE(pool_peek(rig.pool, crowd.handles[i], page) == 0);
	ck_assert_uint_le(counts().page_reads,
			  pool_stats(rig.pool).counts.packed_bytes * 80 / 100 / 2048 + 1);
}

START_TEST(an_incompressible_page_starts_on_a_flash_page)
{
	rig_open(CHIP);
	crowd_gather(1, 300);
	crowd_add(NOISE);
	ck_assert_int_eq(rig_get(crowd.handles[1], crowd.contents[1]), 0);
	ck_assert_uint_eq(counts().page_reads, 2);
}

START_TEST(a_read_passes_waiting_programs_and_the_chip_never_idles)
{
	rig_open(CHIP);
	crowd_gather(1, NOISE);
	for (uint32_t i = 0; i < 200; i++)
		rig_put_hinted((struct content){i, NOISE}, HANDLE_NONE, (struct pool_hint){0});
	ck_assert_int_eq(pool_get(rig.pool, crowd.handles[0], page), -EINPROGRESS);
	ck_assert_uint_eq(tap.waiting_count, 2);
	ck_assert_int_eq(tap.waiting[1]->kind, NAND_READ);
	for (; pool_bytes(rig.pool) > 0; rig_step())
		REQUIRE(tap.waiting_count > 0 && pool_outbound_bytes(rig.pool) > 0);
}

START_TEST(blocks_are_erased_ahead_of_need_but_no_further)
{
	rig_open(CHIP);
	crowd_gather(CHIP_PAGES / 2, NOISE);
	crowd_release();
	ck_assert_uint_eq(counts().block_erases, 0);

	/* No page has to wait for an erase. */
	for (uint32_t i = 0; i < 2 * CHIP_PAGES; i++) {
		handle_id handle = rig_put_hinted((struct content){i, NOISE}, HANDLE_NONE,
						  (struct pool_hint){0});

		REQUIRE(tap.waiting[0]->kind == NAND_PROGRAM && tap.waiting[0]->page > 0);
		rig_rest();
		pool_release(rig.pool, handle, POOL_NEED);
	}
	ck_assert_uint_le(counts().block_erases, 16 + 64 - 32 + 2);
}

START_TEST(small_blocks_lose_at_most_a_tenth)
{
	static const uint32_t mixes[][2] = {{700, 1500}, {NOISE, NOISE}, {40, NOISE}, {520, NOISE}};

	rig_open("sim,chip=small,size=4M");
	crowd_gather(0, 0);
	for (uint32_t i = 0; i < 800; i++)
		crowd_add(mixes[_i][i % 2]);
	ck_assert_uint_ge(flashlog_stats(pool_log(rig.pool)).used_bytes,
			  counts().page_programs * 512 * 9 / 10);
	ck_assert_uint_eq(crowd_check(), 0);
}

static void fill_up(void)
{
	while (pool_can_drain(rig.pool))
		crowd_add(NOISE);
}

START_TEST(a_full_chip_keeps_pages_in_ram_and_resumes)
{
	rig.config.takes_back = _i;
	rig_open(CHIP);
	fill_up();
	ck_assert_uint_ge(crowd.count, CHIP_PAGES * 7 / 8);
	for (int i = 0; i < 50; i++)
		crowd_add(NOISE);
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_FULL);
	ck_assert_uint_ge(pool_bytes(rig.pool), 40 * 4096);
	ck_assert_uint_eq(pool_outbound_bytes(rig.pool), 0);
	ck_assert_uint_eq(flashlog_timeout_s(pool_log(rig.pool)), 0);
	ck_assert_uint_eq(crowd_check(), 0);

	for (uint32_t i = 0; i < 400; i += 2) {
		pool_release(rig.pool, crowd.handles[i], POOL_NEED);
		crowd.handles[i] = rig_put(crowd.contents[i] = (struct content){i, 0});
	}
	ck_assert_int_eq(flashlog_state(pool_log(rig.pool)), FLASHLOG_WRITING);
	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
	ck_assert_uint_eq(rig_logged("is full"), 1);
	ck_assert_uint_eq(rig_logged("written again"), 1);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_nearly_full_chip_is_not_ground_down)
{
	rig.config.takes_back = _i;
	rig_open(CHIP);
	fill_up();

	/* One dead page in each block is not worth an erase. */
	for (uint32_t i = 0; i < 28; i++)
		crowd_rewrite(i * 31);
	ck_assert_uint_eq(counts().block_erases, 0);

	crowd_churn(0, 1000);
	ck_assert_uint_gt(counts().block_erases, 0);
	ck_assert_uint_le(flashlog_stats(pool_log(rig.pool)).counts.gc_copied_bytes,
			  7 * 1028 * 4096);
	ck_assert_uint_eq(crowd_check(), 0);
}

START_TEST(a_full_chip_that_is_rewritten_in_order_copies_next_to_nothing)
{
	rig_open(CHIP);
	fill_up();
	for (uint32_t i = 0; i < crowd.count; i++)
		crowd_rewrite(i);
	ck_assert_uint_gt(counts().block_erases, 20);
	ck_assert_uint_le(flashlog_stats(pool_log(rig.pool)).counts.gc_copied_bytes,
			  crowd.count * 4096 / 10);
	ck_assert_uint_eq(crowd_check(), 0);
}

static uint8_t *read_chip(size_t bytes)
{
	FILE *file = fopen("chip", "r");
	uint8_t *chip = malloc(bytes);

	REQUIRE(file && chip && fread(chip, bytes, 1, file) == 1);
	fclose(file);
	return chip;
}

START_TEST(only_ciphertext_reaches_the_chip)
{
	rig.config.flash.compression = COMPRESSION_NONE;
	rig.config.flash.encryption = _i;
	rig_open("sim:chip,size=2M");
	crowd_gather(100, 64);

	uint8_t *chip = read_chip(2 * MIB);

	for (uint32_t i = 0; i < crowd.count; i += 10)
		REQUIRE((memmem(chip, 2 * MIB, rig_page(crowd.contents[i]), 16) == NULL) == _i);
	free(chip);
}

static int compare_words(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint64_t));
}

static uint64_t first_words[4096];
static size_t first_word_count;

static int note_ciphertext(const struct nand_op *op)
{
	for (uint32_t i = 0; op->kind == NAND_PROGRAM && op->page > 0 && i < op->pages; i++)
		if (first_word_count < ARRAY_SIZE(first_words))
			memcpy(&first_words[first_word_count++],
			       (const uint8_t *)op->data + (size_t)i * 2048, sizeof(uint64_t));
	return op->kind == NAND_PROGRAM && op->block == 1 && op->page == 21 ? -EIO : 0;
}

/* The same page over and over: through reused blocks, a failed program and a restart. */
START_TEST(no_key_stream_is_used_twice)
{
	tap.failure = note_ciphertext;
	for (int run = 0; run < 2; run++) {
		rig_open("sim:chip,size=2M");
		for (int i = 0; i < 900; i++)
			pool_release(rig.pool, rig_put((struct content){1, NOISE}), POOL_NEED);
		ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).bad_blocks, 1);
	}
	ck_assert_uint_gt(first_word_count, 3600);
	qsort(first_words, first_word_count, sizeof(*first_words), compare_words);
	for (size_t i = 1; i < first_word_count; i++)
		REQUIRE(first_words[i] != first_words[i - 1]);
}

START_TEST(a_large_chip_costs_nothing_until_it_is_used)
{
	rig_open("sim,size=4G");
	crowd_gather(100, NOISE);
	ck_assert_uint_eq(counts().page_reads, 0);
	ck_assert_uint_le(flashlog_stats(pool_log(rig.pool)).overhead_bytes, 600 * KIB);
	ck_assert_int_eq(rig_get(crowd.handles[0], crowd.contents[0]), 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("flash");
	TCase *tests = rig_case(suite, "healthy");

	tcase_add_test(tests, an_unchanged_page_is_not_written_again);
	tcase_add_test(tests, dead_and_cached_handles_cost_no_copying);
	tcase_add_test(tests, a_dropped_page_is_written_again);
	tcase_add_loop_test(tests, swap_in_takes_a_victims_pages_into_the_pool, 0, 2);
	tcase_add_test(tests, neighbours_come_back_with_one_read);
	tcase_add_test(tests, an_incompressible_page_starts_on_a_flash_page);
	tcase_add_test(tests, a_read_passes_waiting_programs_and_the_chip_never_idles);
	tcase_add_test(tests, blocks_are_erased_ahead_of_need_but_no_further);
	tcase_add_loop_test(tests, small_blocks_lose_at_most_a_tenth, 0, 4);
	tcase_add_loop_test(tests, a_full_chip_keeps_pages_in_ram_and_resumes, 0, 2);
	tcase_add_loop_test(tests, a_nearly_full_chip_is_not_ground_down, 0, 2);
	tcase_add_test(tests, a_full_chip_that_is_rewritten_in_order_copies_next_to_nothing);
	tcase_add_loop_test(tests, only_ciphertext_reaches_the_chip, 0, 2);
	tcase_add_test(tests, no_key_stream_is_used_twice);
	tcase_add_test(tests, a_large_chip_costs_nothing_until_it_is_used);
	return suite;
}
