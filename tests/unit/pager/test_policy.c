/* The pager's policy, which is pure functions. */
#include "common/util.h"
#include "fassd/pager/policy.h"
#include "tests/runner.h"

#include <stdlib.h>

#define SOON (AGE_TURNOVER / 4)
#define LATE (AGE_TURNOVER * 40)

static unsigned sweeps_survived(page_use use)
{
	unsigned sweeps = 0;

	while (use_take_credit(&use))
		sweeps++;
	return sweeps;
}

static page_use after_trips(page_use use, int trips, uint32_t away, bool was_unchanged)
{
	/* Close to where the age wraps. */
	const uint32_t age = UINT32_MAX - SOON / 2;

	while (trips--)
		use = use_returned(use_left(use, age, was_unchanged), age + away, true);
	return use;
}

START_TEST(a_page_that_returns_soon_stays_longer)
{
	page_use hot = after_trips(use_new(), 3, SOON, false);
	page_use cold = after_trips(use_new(), 3, LATE, false);

	ck_assert_uint_gt(sweeps_survived(hot), 2 * sweeps_survived(cold));
	ck_assert_uint_ge(sweeps_survived(cold), 1);
	ck_assert(use_is_warm(hot));
	ck_assert(!use_is_warm(cold));
}

START_TEST(heat_is_bounded_and_fades)
{
	page_use hottest = after_trips(use_new(), 100, SOON, false);

	ck_assert_uint_eq(sweeps_survived(hottest),
			  sweeps_survived(after_trips(use_new(), 50, SOON, false)));
	ck_assert(!use_is_warm(after_trips(hottest, 8, LATE, false)));
	ck_assert_uint_eq(sweeps_survived(use_cold(hottest)), 0);
}

START_TEST(an_unchanged_page_goes_first)
{
	ck_assert_uint_lt(sweeps_survived(after_trips(use_new(), 3, SOON, true)),
			  sweeps_survived(after_trips(use_new(), 3, SOON, false)));
}

START_TEST(reading_ahead_earns_no_heat)
{
	ck_assert(!use_is_warm(use_returned(use_left(use_new(), 0, false), SOON, false)));
}

/* Touches `count` pages, `stride` apart, and returns how many were brought in. */
static uint64_t walk(struct streams *streams, page_no page, int stride, int count, int *faults)
{
	struct range brought = {0};
	uint64_t total = 0;

	for (*faults = 0; count--; page += stride) {
		if (range_has(brought, page))
			continue;

		struct readahead readahead = streams_predict(streams, page, 16);

		brought.first = readahead.is_backward ? page + 1 - readahead.pages : page;
		brought.end = brought.first + readahead.pages;
		streams_advance(streams, readahead, brought);
		total += readahead.pages;
		++*faults;
	}
	return total;
}

START_TEST(a_stream_is_followed_either_way)
{
	struct streams streams = {0};
	int faults;

	ck_assert_uint_lt(walk(&streams, 100000, _i ? -1 : 1, 1600, &faults), 1600 + 16);
	ck_assert_int_lt(faults, 110);
}

START_TEST(sparse_touches_bring_nothing_more)
{
	struct streams streams = {0};
	int faults;

	ck_assert_uint_eq(walk(&streams, 100000, 2 + _i, 1000, &faults), 1000);
}

START_TEST(a_stream_survives_other_faults)
{
	struct streams streams = {0};
	int faults;

	walk(&streams, 1000, 1, 1 + 2 + 4, &faults);
	walk(&streams, 5000, 9, STREAM_COUNT - 1, &faults);
	ck_assert_uint_eq(streams_predict(&streams, 1007, 16).pages, 8);
}

#define HEAP_PAGES 8192

static struct {
	bool is_there[HEAP_PAGES];
	int faults, pages;
} filled;

static uint64_t used_beside(int page, int step)
{
	uint64_t used = 0;

	for (int bit = 0; bit < 64 && (page += step) >= 0 && page < HEAP_PAGES; bit++)
		used |= (uint64_t)filled.is_there[page] << bit;
	return used;
}

static void touch(int page)
{
	if (filled.is_there[page])
		return;

	struct readahead readahead =
		policy_fill((page_no)page, used_beside(page, -1), used_beside(page, 1));

	filled.faults++;
	for (; readahead.pages-- && !filled.is_there[page];
	     page += readahead.is_backward ? -1 : 1) {
		filled.is_there[page] = true;
		filled.pages++;
	}
}

START_TEST(a_heap_that_grows_either_way_is_filled_in_few_faults)
{
	for (int page = 0; page < HEAP_PAGES; page++)
		touch(_i ? HEAP_PAGES - 1 - page : page);
	ck_assert_int_lt(filled.faults, HEAP_PAGES / 40);
}

START_TEST(so_is_one_whose_blocks_are_begun_before_the_last_is_full)
{
	for (int block = 4; block < HEAP_PAGES; block += 4) {
		touch(block);
		for (int page = block - 3; page < block; page++)
			touch(page);
	}
	ck_assert_int_lt(filled.faults, HEAP_PAGES / 20);
}

START_TEST(a_sparse_heap_stays_sparse_even_after_a_dense_start)
{
	int stride = 2 + _i;

	for (int page = 0; page < HEAP_PAGES; page += page < 200 ? 1 : stride)
		touch(page);
	ck_assert_int_le(filled.pages, 1024 + HEAP_PAGES / stride);
}

START_TEST(random_touches_fill_little_more_than_themselves)
{
	srandom(_i + 1);
	for (int touches = 0; touches < HEAP_PAGES / 5; touches++)
		touch((int)(random() % HEAP_PAGES));
	ck_assert_int_le(filled.pages, filled.faults * 5 / 4);
}

static uint64_t pool_mib(struct pool_sizing *sizing)
{
	return sizing_limit(sizing, 100 * MIB, 4096) / MIB;
}

static struct pool_sizing sizing_for(size_t packed_bytes)
{
	struct pool_sizing sizing = sizing_new(4096);

	for (int page = 0; page < 4000; page++)
		sizing_note_packed(&sizing, packed_bytes);
	return sizing;
}

START_TEST(the_pool_grows_with_what_compresses)
{
	struct pool_sizing heap = sizing_for(1024);
	struct pool_sizing noise = sizing_for(4096);

	ck_assert_uint_gt(pool_mib(&heap), 2 * pool_mib(&noise));
	ck_assert_uint_lt(pool_mib(&heap), 95);
	ck_assert_uint_gt(pool_mib(&noise), 0);
}

START_TEST(the_pool_gives_way_to_thrashing_and_returns_with_writes)
{
	struct pool_sizing sizing = sizing_for(1024);
	uint64_t most = pool_mib(&sizing);

	for (int fault = 0; fault < 30000000; fault++)
		sizing_note_refault(&sizing, 0, MIB);
	ck_assert_uint_eq(pool_mib(&sizing), 0);
	sizing_note_written(&sizing, 400000, 100);
	ck_assert_uint_eq(pool_mib(&sizing), most);
}

START_TEST(a_sweep_does_not_squeeze_the_pool)
{
	struct pool_sizing sizing = sizing_for(1024);
	uint64_t most = pool_mib(&sizing);

	for (int fault = 0; fault < 1000000; fault++)
		sizing_note_refault(&sizing, 5 * MIB, 10 * MIB);
	ck_assert_uint_eq(pool_mib(&sizing), most);
}

/* The pool's limit after a long run with 10 refaults for each page that is written. */
static uint64_t settled_mib(unsigned allowance_percent)
{
	struct pool_sizing sizing = sizing_for(1024);

	for (int fault = 1; fault <= 1000000; fault++) {
		sizing_note_refault(&sizing, 0, MIB);
		if (fault % 10 == 0)
			sizing_note_written(&sizing, 1, allowance_percent);
	}
	return pool_mib(&sizing);
}

START_TEST(a_write_is_dearer_as_the_allowance_runs_out)
{
	ck_assert_uint_le(settled_mib(100), 25);
	ck_assert_uint_ge(settled_mib(50), 80);
	ck_assert_uint_ge(settled_mib(0), 80);
	ck_assert_uint_eq(policy_idle_s(50), 4 * policy_idle_s(100));
}

START_TEST(the_pool_keeps_its_room_if_written_pages_change_again)
{
	struct pool_sizing sizing = sizing_for(1024);

	for (int fault = 1; fault <= 1000000; fault++) {
		sizing_note_refault(&sizing, 0, MIB);
		if (fault % 20 == 0)
			sizing_note_written(&sizing, 1, 100);
		if (fault % 200 == 0)
			sizing_note_outdated(&sizing);
	}
	ck_assert_uint_ge(pool_mib(&sizing), 80);
}

START_TEST(refault_distance_counts_the_pages_that_left_meanwhile)
{
	page_use use = use_left(use_new(), 5 * AGE_TURNOVER, false);

	ck_assert_uint_eq(use_distance(use, 5 * AGE_TURNOVER, 1000), 0);
	ck_assert_uint_eq(use_distance(use, 7 * AGE_TURNOVER + AGE_TURNOVER / 2, 1000), 2500);
}

#define CUSHION_BYTES (4 * MIB)

static void page_in(struct bursts *bursts, unsigned pages, uint64_t now_s)
{
	while (pages--)
		bursts_note_page_in(bursts, 4096, now_s);
}

/* In whole MiB, rounded up, for programs that have just paged the cushion's worth in. */
static uint64_t cushion_at(struct bursts *bursts, int64_t room_bytes, uint64_t now_s)
{
	bursts->yielded_bytes = 0;
	page_in(bursts, CUSHION_BYTES / 4096, now_s);
	return ROUND_UP(bursts_cushion(bursts, room_bytes, CUSHION_BYTES, now_s), MIB);
}

START_TEST(the_cushion_gives_way_to_paging_and_returns)
{
	struct bursts bursts = {0};
	uint64_t now_s = 1000;

	ck_assert_uint_eq(bursts_cushion(&bursts, 0, CUSHION_BYTES, now_s), CUSHION_BYTES);
	for (; now_s < 100000; now_s++)
		page_in(&bursts, 1, now_s);
	ck_assert_uint_gt(bursts_cushion(&bursts, 0, CUSHION_BYTES, now_s), CUSHION_BYTES * 3 / 4);
	ck_assert_uint_eq(cushion_at(&bursts, 0, now_s), 0);
	ck_assert_uint_gt(bursts_cushion(&bursts, 0, CUSHION_BYTES, now_s + 600),
			  CUSHION_BYTES * 3 / 4);
}

START_TEST(room_is_held_back_for_ten_minutes_after_a_burst)
{
	struct bursts bursts = {0};
	int64_t room = 16 * MIB;

	for (; room > (int64_t)(12 * MIB); room -= 64 * KIB)
		ck_assert_uint_eq(cushion_at(&bursts, room, 1000), 0);
	ck_assert_uint_eq(cushion_at(&bursts, 12 * MIB, 1000), 0);
	ck_assert_uint_eq(cushion_at(&bursts, 10 * MIB, 1000), 2 * MIB);
	ck_assert_uint_eq(cushion_at(&bursts, 9 * MIB, 1001), 2 * MIB);
	ck_assert_uint_eq(cushion_at(&bursts, 16 * MIB, 1600), 2 * MIB);
	ck_assert_uint_eq(cushion_at(&bursts, 16 * MIB, 1601), 0);
	ck_assert_uint_eq(cushion_at(&bursts, 0, 1602), CUSHION_BYTES);
	page_in(&bursts, 20000, 1602);
	ck_assert_uint_eq(bursts_cushion(&bursts, 0, CUSHION_BYTES, 1602), 0);
}

START_TEST(batches_are_small_for_single_faults_and_large_for_streams)
{
	struct watermarks single = policy_watermarks(4096, 1), stream = policy_watermarks(4096, 16);

	ck_assert_int_le(single.high_pages - single.low_pages, 8);
	ck_assert_int_ge(stream.high_pages - stream.low_pages, 30);
	ck_assert_int_ge(stream.low_pages, 16);
	for (int64_t budget = 64; budget < 8192; budget *= 2) {
		for (uint32_t window = 0; window <= 64; window++) {
			struct watermarks marks = policy_watermarks((uint64_t)budget, window);

			ck_assert_int_gt(marks.low_pages, 0);
			ck_assert_int_gt(marks.high_pages, marks.low_pages);
			ck_assert_int_le(marks.high_pages, budget / 8);
		}
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("policy");
	TCase *tests = tcase_create("policy");

	tcase_set_timeout(tests, 10);
	tcase_add_test(tests, a_page_that_returns_soon_stays_longer);
	tcase_add_test(tests, heat_is_bounded_and_fades);
	tcase_add_test(tests, an_unchanged_page_goes_first);
	tcase_add_test(tests, reading_ahead_earns_no_heat);
	tcase_add_loop_test(tests, a_stream_is_followed_either_way, 0, 2);
	tcase_add_loop_test(tests, sparse_touches_bring_nothing_more, 0, 4);
	tcase_add_test(tests, a_stream_survives_other_faults);
	tcase_add_loop_test(tests, a_heap_that_grows_either_way_is_filled_in_few_faults, 0, 2);
	tcase_add_test(tests, so_is_one_whose_blocks_are_begun_before_the_last_is_full);
	tcase_add_loop_test(tests, a_sparse_heap_stays_sparse_even_after_a_dense_start, 0, 31);
	tcase_add_loop_test(tests, random_touches_fill_little_more_than_themselves, 0, 8);
	tcase_add_test(tests, batches_are_small_for_single_faults_and_large_for_streams);
	tcase_add_test(tests, the_pool_grows_with_what_compresses);
	tcase_add_test(tests, the_pool_gives_way_to_thrashing_and_returns_with_writes);
	tcase_add_test(tests, a_sweep_does_not_squeeze_the_pool);
	tcase_add_test(tests, the_cushion_gives_way_to_paging_and_returns);
	tcase_add_test(tests, a_write_is_dearer_as_the_allowance_runs_out);
	tcase_add_test(tests, the_pool_keeps_its_room_if_written_pages_change_again);
	tcase_add_test(tests, refault_distance_counts_the_pages_that_left_meanwhile);
	tcase_add_test(tests, room_is_held_back_for_ten_minutes_after_a_burst);
	suite_add_tcase(suite, tests);
	return suite;
}
