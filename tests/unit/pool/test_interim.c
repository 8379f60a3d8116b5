/* The pool's two forms: lz4 for a page that is new there, and zstd for one that has stayed. */
#include "fassd/pager/pool/parts.h"
#include "tests/unit/flashlog/rig.h"

#include <errno.h>

#define PAGES 300

static handle_id handles[PAGES];

static struct content content_of(uint32_t index)
{
	return (struct content){index + 1, 1000};
}

static bool is_interim(handle_id handle)
{
	return records_is_interim(&rig.pool->records, handle);
}

static void fill_a_large_pool(const char *device)
{
	rig.config.keeps_interim = true;
	rig_open(device);
	pool_limit(rig.pool, 16 * MIB);
	for (uint32_t i = 0; i < PAGES; i++)
		handles[i] = rig_put(content_of(i));
}

static void check_all_pages(void)
{
	rig_check_invariants();
	for (uint32_t i = 0; i < PAGES; i++)
		ck_assert_int_eq(rig_get(handles[i], content_of(i)), 0);
}

START_TEST(pages_stay_interim_while_there_is_room)
{
	fill_a_large_pool("sim,size=4M");
	ck_assert(is_interim(handles[0]) && !flashlog_has_work(pool_log(rig.pool)));
	check_all_pages();
	ck_assert_uint_eq(pool_stats(rig.pool).pages_recompressed, 0);
}

/* zstd halves noise that has few different bytes, and lz4 does not. */
static const void *digits_of(uint32_t index)
{
	static uint8_t page[4096];
	const uint8_t *noise = rig_page(content_of(index));

	for (size_t at = 0; at < sizeof(page); at++)
		page[at] = noise[at] & 0xf;
	return page;
}

START_TEST(the_oldest_are_recompressed_before_any_is_written)
{
	uint8_t page[4096];

	rig.config.keeps_interim = true;
	rig_open("sim,size=4M");
	pool_limit(rig.pool, 256 * KIB);
	ck_assert_int_eq(pool_reserve(rig.pool, PAGES), 0);
	for (uint32_t i = 0; i < PAGES; i++)
		handles[i] = pool_put(rig.pool, digits_of(i), HANDLE_NONE,
				      (struct pool_hint){.warm = true});
	ck_assert_uint_gt(pool_bytes(rig.pool), 256 * KIB);
	rig_rest();
	ck_assert_uint_le(pool_bytes(rig.pool), 256 * KIB);
	ck_assert(!is_interim(handles[0]) && is_interim(handles[PAGES - 1]));
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_written, 0);
	for (uint32_t i = 0; i < PAGES; i++) {
		ck_assert_int_eq(pool_get(rig.pool, handles[i], page), 0);
		ck_assert_mem_eq(page, digits_of(i), sizeof(page));
	}
}

START_TEST(only_a_warm_page_is_interim_in_a_full_pool)
{
	fill_a_large_pool("sim,size=4M");
	pool_limit(rig.pool, pool_bytes(rig.pool) + 4 * KIB);
	ck_assert(!is_interim(rig_put(content_of(PAGES))));
	ck_assert(is_interim(rig_put_hinted(content_of(PAGES + 1), HANDLE_NONE,
					    (struct pool_hint){.warm = true})));
	check_all_pages();
}

START_TEST(a_new_page_fills_a_hole)
{
	const struct content small = {PAGES + 1, 800};

	fill_a_large_pool("sim,size=4M");

	const uint64_t address = handle_at(&rig.pool->handles, handles[1])->address;

	pool_release(rig.pool, handles[1], POOL_NEED);
	handles[1] = rig_put(small);
	ck_assert_uint_eq(handle_at(&rig.pool->handles, handles[1])->address, address);
	ck_assert_int_eq(rig_get(handles[1], small), 0);
	rig_check_invariants();
}

START_TEST(a_lower_limit_is_reached_a_few_pages_at_a_time)
{
	fill_a_large_pool("sim,size=4M");
	pool_limit(rig.pool, 0);
	ck_assert_uint_eq(pool_stats(rig.pool).pages_recompressed, 0);
	rig_step();
	ck_assert_uint_gt(pool_stats(rig.pool).pages_recompressed, 0);
	ck_assert_uint_le(pool_stats(rig.pool).pages_recompressed, 8);
	rig_rest();
	ck_assert_uint_eq(pool_stats(rig.pool).pages_recompressed, PAGES);
	ck_assert_int_eq(rig_place(handles[0]), POOL_ON_FLASH);
	check_all_pages();
}

/* Taking interim pages out makes a final one the next to go, and no call starts its write. */
START_TEST(the_pool_drains_after_its_interim_pages_were_taken)
{
	fill_a_large_pool("sim,size=4M");
	pool_limit(rig.pool, 4 * KIB);
	while (is_interim(handles[PAGES / 4]))
		rig_step();
	for (uint32_t i = PAGES; i-- > 0 && is_interim(handles[i]);)
		pool_release(rig.pool, handles[i], POOL_NEED);
	ck_assert_uint_gt(pool_outbound_bytes(rig.pool), 0);
	rig_rest();
	ck_assert_uint_eq(pool_outbound_bytes(rig.pool), 0);
}

START_TEST(interim_pages_expire_to_flash)
{
	fill_a_large_pool("sim,size=4M");
	pool_mark(rig.pool);

	handle_id later = rig_put(content_of(PAGES));

	pool_expire(rig.pool);
	rig_rest();
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_written, PAGES);
	ck_assert(is_interim(later));
	check_all_pages();
}

START_TEST(a_shared_interim_page_is_known_again_only_if_unchanged)
{
	const struct pool_hint hint = {0};

	fill_a_large_pool("sim,size=4M");
	pool_share(rig.pool, handles[0], POOL_CACHE);
	pool_share(rig.pool, handles[0], POOL_CACHE);
	ck_assert_uint_eq(rig_put_hinted(content_of(0), handles[0], hint), handles[0]);

	handle_id changed = rig_put_hinted(content_of(PAGES), handles[0], hint);

	ck_assert_uint_ne(changed, handles[0]);
	ck_assert_int_eq(rig_get(changed, content_of(PAGES)), 0);
	check_all_pages();
}

/* Leaves the first pages final, and room in the pool. */
static void age_the_first_pages(void)
{
	fill_a_large_pool("sim,size=4M");
	pool_limit(rig.pool, pool_bytes(rig.pool) - 4 * KIB);
	while (is_interim(handles[2]))
		rig_step();
	pool_limit(rig.pool, 16 * MIB);
	rig_rest();
	ck_assert_int_eq(rig_place(handles[0]), POOL_IN_RAM);
}

START_TEST(a_resident_page_keeps_its_zstd_copy_but_not_an_interim_one)
{
	const struct pool_hint hint = {0};

	age_the_first_pages();
	ck_assert_uint_eq(pool_settle(rig.pool, handles[PAGES - 1]), HANDLE_NONE);
	ck_assert_uint_eq(pool_settle(rig.pool, handles[0]), handles[0]);
	ck_assert_uint_eq(pool_settle(rig.pool, handles[1]), handles[1]);
	rig_check_invariants();
	ck_assert_uint_eq(rig_put_hinted(content_of(0), handles[0], hint), handles[0]);
	ck_assert_uint_eq(pool_stats(rig.pool).counts.packed, PAGES);
	ck_assert_int_eq(rig_get(handles[0], content_of(0)), 0);

	handle_id changed = rig_put_hinted(content_of(PAGES), handles[1], hint);

	ck_assert_int_eq(rig_get(changed, content_of(PAGES)), 0);
	rig_check_invariants();
}

START_TEST(a_copy_is_dropped_and_never_written)
{
	age_the_first_pages();
	pool_settle(rig.pool, handles[0]);
	pool_limit(rig.pool, 0);
	rig_rest();
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_written, PAGES - 1);
	ck_assert_int_eq(rig_place(handles[0]), POOL_NOWHERE);
	handles[0] = rig_put_hinted(content_of(0), handles[0], (struct pool_hint){0});
	check_all_pages();
}

static unsigned progress_calls;

static void count_progress(void)
{
	progress_calls++;
}

/* A fault may be waiting for that room, and the chip has nothing to report. */
START_TEST(progress_follows_when_only_a_copy_is_dropped)
{
	age_the_first_pages();
	for (uint32_t i = 0; i < PAGES; i++)
		pool_settle(rig.pool, handles[i]);
	ck_assert_uint_gt(pool_bytes(rig.pool), 0);
	rig.progress = count_progress;
	progress_calls = 0;
	pool_limit(rig.pool, 0);
	rig_rest();
	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
	ck_assert_uint_eq(flashlog_stats(pool_log(rig.pool)).counts.pages_written, 0);
	ck_assert_uint_gt(progress_calls, 0);
}

START_TEST(copies_make_room_once_the_flash_is_full)
{
	age_the_first_pages();
	pool_settle(rig.pool, handles[1]);
	for (uint32_t seed = PAGES; pool_can_drain(rig.pool); seed++)
		rig_put((struct content){seed + 1, NOISE});
	ck_assert_int_eq(rig_place(handles[0]), POOL_IN_RAM);
	ck_assert_int_eq(rig_place(handles[1]), POOL_NOWHERE);
	handles[1] = rig_put_hinted(content_of(1), handles[1], (struct pool_hint){0});
	check_all_pages();
}

START_TEST(a_damaged_interim_page_is_lost_and_never_written)
{
	fill_a_large_pool("sim,size=4M");

	uint8_t *bytes = rig.pool->records.memory.base;

	bytes[handle_at(&rig.pool->handles, handles[1])->address - 500] ^= 1;
	ck_assert_int_eq(rig_get(handles[1], content_of(1)), -EIO);
	pool_limit(rig.pool, 0);
	rig_rest();
	ck_assert_int_eq(rig_get(handles[1], content_of(1)), -EIO);
	ck_assert_int_eq(rig_get(handles[2], content_of(2)), 0);
	ck_assert_uint_eq(pool_stats(rig.pool).pages_lost, 1);
	ck_assert_uint_eq(rig_logged("in the pool is damaged"), 1);
}

START_TEST(no_page_stays_interim_once_the_flash_is_full)
{
	fill_a_large_pool("sim,chip=small,size=512K");
	for (uint32_t seed = PAGES; pool_can_drain(rig.pool); seed++)
		rig_put((struct content){seed + 1, NOISE});
	ck_assert(!is_interim(rig_put(content_of(PAGES))));
	ck_assert_uint_eq(rig.pool->queues.interim_bytes, 0);
	check_all_pages();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("interim pages");
	TCase *tests = rig_case(suite, "interim");

	tcase_add_test(tests, pages_stay_interim_while_there_is_room);
	tcase_add_test(tests, the_oldest_are_recompressed_before_any_is_written);
	tcase_add_test(tests, only_a_warm_page_is_interim_in_a_full_pool);
	tcase_add_test(tests, a_new_page_fills_a_hole);
	tcase_add_test(tests, a_lower_limit_is_reached_a_few_pages_at_a_time);
	tcase_add_test(tests, the_pool_drains_after_its_interim_pages_were_taken);
	tcase_add_test(tests, interim_pages_expire_to_flash);
	tcase_add_test(tests, a_shared_interim_page_is_known_again_only_if_unchanged);
	tcase_add_test(tests, a_resident_page_keeps_its_zstd_copy_but_not_an_interim_one);
	tcase_add_test(tests, a_copy_is_dropped_and_never_written);
	tcase_add_test(tests, progress_follows_when_only_a_copy_is_dropped);
	tcase_add_test(tests, copies_make_room_once_the_flash_is_full);
	tcase_add_test(tests, a_damaged_interim_page_is_lost_and_never_written);
	tcase_add_test(tests, no_page_stays_interim_once_the_flash_is_full);
	return suite;
}
