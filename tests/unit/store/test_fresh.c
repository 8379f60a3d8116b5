/* The pool's two forms: lz4 for a page that is new there, and zstd for one that has stayed. */
#include "fassd/store/parts.h"
#include "tests/unit/store/rig.h"

#include <errno.h>

#define PAGES 300

static slot_id slots[PAGES];

static struct content content_of(uint32_t index)
{
	return (struct content){index + 1, 1000};
}

static bool is_fresh(slot_id slot)
{
	return pool_is_fresh(&rig.store->pool, slot_at(&rig.store->slots, slot));
}

static void fill_a_large_pool(const char *device)
{
	rig.config.keeps_fresh = true;
	rig_open(device);
	store_limit_pool(rig.store, 16 * MIB);
	for (uint32_t i = 0; i < PAGES; i++)
		slots[i] = rig_put(content_of(i));
}

static void check_all_pages(void)
{
	rig_check_invariants();
	for (uint32_t i = 0; i < PAGES; i++)
		ck_assert_int_eq(rig_get(slots[i], content_of(i)), 0);
}

START_TEST(pages_stay_fresh_while_there_is_room)
{
	fill_a_large_pool("sim,size=4M");
	ck_assert(is_fresh(slots[0]) && !store_has_work(rig.store));
	check_all_pages();
	ck_assert_uint_eq(store_stats(rig.store).pages_recompressed, 0);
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

	rig.config.keeps_fresh = true;
	rig_open("sim,size=4M");
	store_limit_pool(rig.store, 256 * KIB);
	ck_assert_int_eq(store_reserve(rig.store, PAGES), 0);
	for (uint32_t i = 0; i < PAGES; i++)
		slots[i] = store_put(rig.store, digits_of(i), SLOT_NONE, (struct store_hint){0});
	ck_assert_uint_gt(store_pool_bytes(rig.store), 256 * KIB);
	rig_rest();
	ck_assert_uint_le(store_pool_bytes(rig.store), 256 * KIB);
	ck_assert(!is_fresh(slots[0]) && is_fresh(slots[PAGES - 1]));
	ck_assert_uint_eq(store_stats(rig.store).pages_written, 0);
	for (uint32_t i = 0; i < PAGES; i++) {
		ck_assert_int_eq(store_get(rig.store, slots[i], page), 0);
		ck_assert_mem_eq(page, digits_of(i), sizeof(page));
	}
}

/* Puts pages through a small pool. One in `stride` lives long, and the others die at once. */
static unsigned percent_put_fresh(uint32_t stride)
{
	unsigned fresh = 0;

	for (uint32_t i = 0; i < stride * PAGES; i++) {
		slot_id slot = rig_put(content_of(i));

		fresh += is_fresh(slot);
		if (i % stride == 0)
			slots[i / stride] = slot;
		else
			store_release(rig.store, slot, STORE_NEED);
	}
	for (uint32_t i = 0; i < PAGES; i++)
		store_release(rig.store, slots[i], STORE_NEED);
	return fresh * 100 / (stride * PAGES);
}

START_TEST(pages_skip_lz4_only_while_few_return_in_time)
{
	rig.config.keeps_fresh = true;
	rig_open("sim,size=4M");
	store_limit_pool(rig.store, 64 * KIB);
	ck_assert_uint_le(percent_put_fresh(1), 30);
	ck_assert_uint_ge(percent_put_fresh(4), 60);
	rig_check_invariants();
}

START_TEST(a_lower_limit_is_reached_a_few_pages_at_a_time)
{
	fill_a_large_pool("sim,size=4M");
	store_limit_pool(rig.store, 0);
	ck_assert_uint_eq(store_stats(rig.store).pages_recompressed, 0);
	rig_step();
	ck_assert_uint_gt(store_stats(rig.store).pages_recompressed, 0);
	ck_assert_uint_le(store_stats(rig.store).pages_recompressed, 8);
	rig_rest();
	ck_assert_uint_eq(store_stats(rig.store).pages_recompressed, PAGES);
	ck_assert_int_eq(rig_place(slots[0]), STORE_ON_FLASH);
	check_all_pages();
}

/* Taking fresh pages out makes a final one the next to go, and no call starts its write. */
START_TEST(the_pool_drains_after_its_fresh_pages_were_taken)
{
	fill_a_large_pool("sim,size=4M");
	store_limit_pool(rig.store, 4 * KIB);
	while (is_fresh(slots[PAGES / 4]))
		rig_step();
	for (uint32_t i = PAGES; i-- > 0 && is_fresh(slots[i]);)
		store_release(rig.store, slots[i], STORE_NEED);
	ck_assert_uint_gt(store_outbound_bytes(rig.store), 0);
	rig_rest();
	ck_assert_uint_eq(store_outbound_bytes(rig.store), 0);
}

START_TEST(fresh_pages_expire_to_flash)
{
	fill_a_large_pool("sim,size=4M");
	store_mark_pool(rig.store);

	slot_id later = rig_put(content_of(PAGES));

	store_expire_pool(rig.store);
	rig_rest();
	ck_assert_uint_eq(store_stats(rig.store).pages_written, PAGES);
	ck_assert(is_fresh(later));
	check_all_pages();
}

START_TEST(a_shared_fresh_page_is_known_again_only_if_unchanged)
{
	const struct store_hint hint = {0};

	fill_a_large_pool("sim,size=4M");
	store_share(rig.store, slots[0], STORE_CACHE);
	store_share(rig.store, slots[0], STORE_CACHE);
	ck_assert_uint_eq(rig_put_hinted(content_of(0), slots[0], hint), slots[0]);

	slot_id changed = rig_put_hinted(content_of(PAGES), slots[0], hint);

	ck_assert_uint_ne(changed, slots[0]);
	ck_assert_int_eq(rig_get(changed, content_of(PAGES)), 0);
	check_all_pages();
}

/* Leaves the first pages final, and room in the pool. */
static void age_the_first_pages(void)
{
	fill_a_large_pool("sim,size=4M");
	store_limit_pool(rig.store, store_pool_bytes(rig.store) - 4 * KIB);
	while (is_fresh(slots[2]))
		rig_step();
	store_limit_pool(rig.store, 16 * MIB);
	rig_rest();
	ck_assert_int_eq(rig_place(slots[0]), STORE_IN_POOL);
}

START_TEST(a_resident_page_keeps_its_zstd_copy_but_not_a_fresh_one)
{
	const struct store_hint hint = {0};

	age_the_first_pages();
	ck_assert_uint_eq(store_settle(rig.store, slots[PAGES - 1]), SLOT_NONE);
	ck_assert_uint_eq(store_settle(rig.store, slots[0]), slots[0]);
	ck_assert_uint_eq(store_settle(rig.store, slots[1]), slots[1]);
	rig_check_invariants();
	ck_assert_uint_eq(rig_put_hinted(content_of(0), slots[0], hint), slots[0]);
	ck_assert_uint_eq(store_stats(rig.store).pages_packed, PAGES);
	ck_assert_int_eq(rig_get(slots[0], content_of(0)), 0);

	slot_id changed = rig_put_hinted(content_of(PAGES), slots[1], hint);

	ck_assert_int_eq(rig_get(changed, content_of(PAGES)), 0);
	rig_check_invariants();
}

START_TEST(a_copy_is_dropped_and_never_written)
{
	age_the_first_pages();
	store_settle(rig.store, slots[0]);
	store_limit_pool(rig.store, 0);
	rig_rest();
	ck_assert_uint_eq(store_stats(rig.store).pages_written, PAGES - 1);
	ck_assert_int_eq(rig_place(slots[0]), STORE_NOWHERE);
	slots[0] = rig_put_hinted(content_of(0), slots[0], (struct store_hint){0});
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
		store_settle(rig.store, slots[i]);
	ck_assert_uint_gt(store_pool_bytes(rig.store), 0);
	rig.progress = count_progress;
	progress_calls = 0;
	store_limit_pool(rig.store, 0);
	rig_rest();
	ck_assert_uint_eq(store_pool_bytes(rig.store), 0);
	ck_assert_uint_eq(store_stats(rig.store).pages_written, 0);
	ck_assert_uint_gt(progress_calls, 0);
}

START_TEST(copies_make_room_once_the_flash_is_full)
{
	age_the_first_pages();
	store_settle(rig.store, slots[1]);
	for (uint32_t seed = PAGES; store_state(rig.store) == STORE_WRITING; seed++)
		rig_put((struct content){seed + 1, NOISE});
	ck_assert_int_eq(rig_place(slots[0]), STORE_IN_POOL);
	ck_assert_int_eq(rig_place(slots[1]), STORE_NOWHERE);
	slots[1] = rig_put_hinted(content_of(1), slots[1], (struct store_hint){0});
	check_all_pages();
}

START_TEST(a_damaged_fresh_page_is_lost_and_never_written)
{
	fill_a_large_pool("sim,size=4M");

	uint8_t *bytes = rig.store->pool.arena.memory.base;

	bytes[slot_at(&rig.store->slots, slots[1])->address + 500] ^= 1;
	ck_assert_int_eq(rig_get(slots[1], content_of(1)), -EIO);
	store_limit_pool(rig.store, 0);
	rig_rest();
	ck_assert_int_eq(rig_get(slots[1], content_of(1)), -EIO);
	ck_assert_int_eq(rig_get(slots[2], content_of(2)), 0);
	ck_assert_uint_eq(store_stats(rig.store).pages_lost, 1);
	ck_assert_uint_eq(rig_logged("in the pool is damaged"), 1);
}

START_TEST(no_page_stays_fresh_once_the_flash_is_full)
{
	fill_a_large_pool("sim,chip=small,size=512K");
	for (uint32_t seed = PAGES; store_state(rig.store) == STORE_WRITING; seed++)
		rig_put((struct content){seed + 1, NOISE});
	ck_assert(!is_fresh(rig_put(content_of(PAGES))));
	ck_assert_uint_eq(rig.store->pool.fresh_bytes, 0);
	check_all_pages();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("store fresh pages");
	TCase *tests = rig_case(suite, "fresh");

	tcase_add_test(tests, pages_stay_fresh_while_there_is_room);
	tcase_add_test(tests, the_oldest_are_recompressed_before_any_is_written);
	tcase_add_test(tests, pages_skip_lz4_only_while_few_return_in_time);
	tcase_add_test(tests, a_lower_limit_is_reached_a_few_pages_at_a_time);
	tcase_add_test(tests, the_pool_drains_after_its_fresh_pages_were_taken);
	tcase_add_test(tests, fresh_pages_expire_to_flash);
	tcase_add_test(tests, a_shared_fresh_page_is_known_again_only_if_unchanged);
	tcase_add_test(tests, a_resident_page_keeps_its_zstd_copy_but_not_a_fresh_one);
	tcase_add_test(tests, a_copy_is_dropped_and_never_written);
	tcase_add_test(tests, progress_follows_when_only_a_copy_is_dropped);
	tcase_add_test(tests, copies_make_room_once_the_flash_is_full);
	tcase_add_test(tests, a_damaged_fresh_page_is_lost_and_never_written);
	tcase_add_test(tests, no_page_stays_fresh_once_the_flash_is_full);
	return suite;
}
