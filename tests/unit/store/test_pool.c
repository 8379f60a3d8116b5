/* What happens to pages in RAM, and in which order they leave it. */
#include "fassd/store/parts.h"
#include "tests/unit/store/rig.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#define CHIP "sim,size=16M"

static struct content small(uint32_t seed)
{
	return (struct content){seed, 1000};
}

static uint64_t programs(void)
{
	return nand_counts(rig.nand).page_programs;
}

static void put_many(slot_id *slots, uint32_t count, struct store_hint hint)
{
	for (uint32_t i = 0; i < count; i++) {
		slots[i] = rig_put_hinted(small(i), SLOT_NONE, hint);
		rig_rest();
	}
}

static bool is_pooled(slot_id slot)
{
	return slot_at(&rig.store->slots, slot)->place == SLOT_POOL;
}

/* As the kernel counts it. */
static size_t resident_bytes(const struct table *table)
{
	static unsigned char pages[65536];
	size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
	size_t bytes = 0;

	REQUIRE(table->bytes / page_bytes <= sizeof(pages));
	REQUIRE(mincore(table->base, table->bytes, pages) == 0);
	for (size_t i = 0; i < table->bytes / page_bytes; i++)
		bytes += pages[i] & 1 ? page_bytes : 0;
	return bytes;
}

START_TEST(a_repeated_word_takes_no_space)
{
	struct content content = {0xdeadbeef, 0};

	rig_open(CHIP);

	slot_id slot = rig_put(content);

	ck_assert_int_eq(rig_place(slot), STORE_NOWHERE);
	ck_assert_uint_eq(store_pool_bytes(rig.store), 0);
	ck_assert_int_eq(rig_get(slot, content), 0);
	ck_assert_uint_eq(store_settle(rig.store, slot), SLOT_NONE);
	ck_assert_uint_eq(store_stats(rig.store).pages_repeated, 1);
}

START_TEST(what_fits_the_pool_never_touches_the_chip)
{
	slot_id slots[500];

	rig.config.compression = _i;
	rig_open(CHIP);
	store_limit_pool(rig.store, 600 * KIB);
	put_many(slots, ARRAY_SIZE(slots), (struct store_hint){0});
	for (uint32_t i = 0; i < ARRAY_SIZE(slots); i++) {
		REQUIRE(rig_get(slots[i], small(i)) == 0);
		REQUIRE(store_settle(rig.store, slots[i]) == SLOT_NONE);
	}

	struct nand_counts counts = nand_counts(rig.nand);

	ck_assert_uint_eq(counts.page_programs + counts.page_reads + counts.block_erases, 0);
	ck_assert_uint_eq(store_pool_bytes(rig.store), 0);
}

START_TEST(a_part_of_a_flash_page_is_not_programmed)
{
	rig_open(CHIP);

	slot_id slot = rig_put(small(1));

	ck_assert_uint_eq(store_pool_bytes(rig.store), 0);
	ck_assert_uint_eq(programs(), 0);
	ck_assert_int_eq(rig_get(slot, small(1)), 0);
}

START_TEST(the_oldest_leave_first_and_warm_pages_last)
{
	slot_id warm[50];
	slot_id cold[100];

	rig_open(CHIP);
	store_limit_pool(rig.store, 100 * KIB);
	put_many(warm, ARRAY_SIZE(warm), (struct store_hint){.warm = true});
	put_many(cold, ARRAY_SIZE(cold), (struct store_hint){0});
	ck_assert_uint_le(store_pool_bytes(rig.store), 100 * KIB);
	ck_assert(is_pooled(warm[0]) && !is_pooled(cold[0]) && is_pooled(cold[99]));
	for (size_t i = 1; i < ARRAY_SIZE(cold); i++)
		REQUIRE(is_pooled(cold[i]) >= is_pooled(cold[i - 1]));
}

START_TEST(stale_warm_pages_do_not_stay_for_ever)
{
	slot_id warm[50];
	slot_id cold[100];

	rig_open(CHIP);
	store_limit_pool(rig.store, 100 * KIB);
	put_many(warm, ARRAY_SIZE(warm), (struct store_hint){.warm = true});
	for (int round = 0; round < 20; round++) {
		put_many(cold, ARRAY_SIZE(cold), (struct store_hint){0});
		for (size_t i = 0; i < ARRAY_SIZE(cold); i++)
			store_release(rig.store, cold[i], STORE_NEED);
	}
	ck_assert(!is_pooled(warm[0]));
}

START_TEST(an_incompressible_page_waits_only_if_warm)
{
	rig_open(CHIP);
	store_limit_pool(rig.store, MIB);

	slot_id warm = rig_put_hinted((struct content){1, NOISE}, SLOT_NONE,
				      (struct store_hint){.warm = true});
	slot_id cold = rig_put((struct content){2, NOISE});

	ck_assert_int_eq(rig_place(warm), STORE_IN_POOL);
	ck_assert_int_eq(rig_place(cold), STORE_ON_FLASH);
}

START_TEST(a_group_is_held_to_its_own_limit)
{
	slot_id others[100];
	slot_id own[100];

	rig_open(CHIP);
	store_limit_pool(rig.store, MIB);

	group_id group = store_group_new(rig.store);

	store_limit_group(rig.store, group, 20 * KIB);
	put_many(others, ARRAY_SIZE(others), (struct store_hint){0});
	put_many(own, ARRAY_SIZE(own), (struct store_hint){.group = group});
	ck_assert_uint_le(store_group_bytes(rig.store, group), 20 * KIB);
	ck_assert(is_pooled(others[0]) && !is_pooled(own[0]) && is_pooled(own[99]));

	/* Under the common limit, age decides across groups. */
	store_group_free(rig.store, group);
	ck_assert_uint_ne(store_group_new(rig.store), group);
	store_limit_pool(rig.store, 40 * KIB);
	rig_rest();
	ck_assert(!is_pooled(others[50]) && is_pooled(own[90]));

	store_limit_pool(rig.store, 0);
	rig_rest();
	ck_assert_uint_eq(store_group_new(rig.store), group);
	ck_assert_int_eq(rig_get(own[99], small(99)), 0);
}

START_TEST(groups_run_out_into_the_default)
{
	rig_open(CHIP);
	for (uint32_t i = 1; i < STORE_MAX_GROUPS; i++)
		REQUIRE(store_group_new(rig.store) != GROUP_DEFAULT);
	ck_assert_uint_eq(store_group_new(rig.store), GROUP_DEFAULT);
}

START_TEST(a_slot_with_all_its_holders_is_not_reused)
{
	struct content content = {1, NOISE};

	rig_open(CHIP);

	slot_id slot = rig_put(content);

	for (uint32_t i = 1; i < STORE_MAX_HOLDERS; i++)
		store_share(rig.store, slot, STORE_NEED);
	for (uint32_t i = 0; i < STORE_MAX_HOLDERS; i++)
		store_share(rig.store, slot, STORE_CACHE);
	ck_assert_uint_eq(store_settle(rig.store, slot), SLOT_NONE);
	ck_assert_uint_eq(rig_put_hinted(content, slot, (struct store_hint){0}), slot);
	ck_assert_uint_ne(rig_put_hinted(content, slot, (struct store_hint){0}), slot);
	ck_assert_int_eq(store_reserve(rig.store, SIZE_MAX), -ENOMEM);
}

static void check_density(uint64_t compressed_bytes)
{
	/* The constant is for a hole that no record fits, and for rounding to whole pages. */
	REQUIRE(store_pool_bytes(rig.store) <= compressed_bytes + compressed_bytes / 20 + 8 * KIB +
						       (uint64_t)sysconf(_SC_PAGESIZE));
}

static size_t compressed_bytes_of(slot_id slot)
{
	size_t bytes;

	store_locate(rig.store, slot, &bytes);
	return bytes;
}

START_TEST(the_pool_stays_dense_and_gives_memory_back)
{
	static slot_id slots[6000];
	uint64_t compressed_bytes = 0;

	rig.config.compression = STORE_LZ4;
	rig_open(CHIP);
	store_limit_pool(rig.store, GIB);
	for (uint32_t step = 0; step < 4 * ARRAY_SIZE(slots); step++) {
		uint32_t i = step < ARRAY_SIZE(slots) ? step : rig_below(ARRAY_SIZE(slots));

		if (slots[i]) {
			compressed_bytes -= compressed_bytes_of(slots[i]);
			store_release(rig.store, slots[i], STORE_NEED);
		}
		slots[i] = rig_put((struct content){step, 1 + rig_below(1400)});
		compressed_bytes += compressed_bytes_of(slots[i]);
		check_density(compressed_bytes);
	}
	for (uint32_t step = 0; step < ARRAY_SIZE(slots); step++) {
		slot_id slot = slots[step * 2411 % ARRAY_SIZE(slots)];

		compressed_bytes -= compressed_bytes_of(slot);
		store_release(rig.store, slot, STORE_NEED);
		check_density(compressed_bytes);
		if (step % 100 == 0)
			REQUIRE(resident_bytes(&rig.store->pool.arena.memory) <=
				store_pool_bytes(rig.store) + 256 * KIB);
	}
	ck_assert_uint_eq(resident_bytes(&rig.store->pool.arena.memory), 0);
	ck_assert_uint_eq(resident_bytes(&rig.store->slots.entries), 0);
}

START_TEST(one_survivor_does_not_pin_the_slot_table)
{
	static slot_id slots[100000];

	rig_open(CHIP);
	REQUIRE(store_reserve(rig.store, ARRAY_SIZE(slots)) == 0);

	const void *zeros = rig_page((struct content){0, 0});

	for (size_t i = 0; i < ARRAY_SIZE(slots); i++)
		slots[i] = store_put(rig.store, zeros, SLOT_NONE, (struct store_hint){0});
	ck_assert_uint_le(resident_bytes(&rig.store->slots.entries),
			  32 * ARRAY_SIZE(slots) + 64 * KIB);
	for (size_t i = 0; i < ARRAY_SIZE(slots) - 1; i++)
		store_release(rig.store, slots[i], STORE_NEED);
	ck_assert_uint_le(resident_bytes(&rig.store->slots.entries), 128 * KIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("store pool");
	TCase *tests = rig_case(suite, "order");

	tcase_add_test(tests, a_repeated_word_takes_no_space);
	tcase_add_loop_test(tests, what_fits_the_pool_never_touches_the_chip, STORE_ZSTD,
			    STORE_LZ4 + 1);
	tcase_add_test(tests, a_part_of_a_flash_page_is_not_programmed);
	tcase_add_test(tests, the_oldest_leave_first_and_warm_pages_last);
	tcase_add_test(tests, stale_warm_pages_do_not_stay_for_ever);
	tcase_add_test(tests, an_incompressible_page_waits_only_if_warm);
	tcase_add_test(tests, a_group_is_held_to_its_own_limit);
	tcase_add_test(tests, groups_run_out_into_the_default);
	tcase_add_test(tests, a_slot_with_all_its_holders_is_not_reused);

	tests = rig_case(suite, "memory");
	tcase_set_tags(tests, "slow measure");
	tcase_add_test(tests, the_pool_stays_dense_and_gives_memory_back);
	tcase_add_test(tests, one_survivor_does_not_pin_the_slot_table);
	return suite;
}
