/* What happens to pages in RAM, and in which order they leave it. */
#include "fassd/flashlog/parts.h"
#include "fassd/pager/pool/parts.h"
#include "tests/unit/flashlog/rig.h"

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

static void put_many(handle_id *handles, uint32_t count, struct pool_hint hint)
{
	for (uint32_t i = 0; i < count; i++) {
		handles[i] = rig_put_hinted(small(i), HANDLE_NONE, hint);
		rig_rest();
	}
}

static bool is_pooled(handle_id handle)
{
	return handle_at(&rig.pool->handles, handle)->place == HANDLE_IN_POOL;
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

	handle_id handle = rig_put(content);

	ck_assert_int_eq(rig_place(handle), POOL_NOWHERE);
	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
	ck_assert_int_eq(rig_get(handle, content), 0);
	ck_assert_uint_eq(pool_settle(rig.pool, handle), HANDLE_NONE);
	ck_assert_uint_eq(pool_stats(rig.pool).counts.repeated, 1);
}

START_TEST(what_fits_the_pool_never_touches_the_chip)
{
	handle_id handles[500];

	rig.config.flash.compression = _i;
	rig_open(CHIP);
	pool_limit(rig.pool, 600 * KIB);
	put_many(handles, ARRAY_SIZE(handles), (struct pool_hint){0});
	for (uint32_t i = 0; i < ARRAY_SIZE(handles); i++) {
		REQUIRE(rig_get(handles[i], small(i)) == 0);
		REQUIRE(pool_settle(rig.pool, handles[i]) == HANDLE_NONE);
	}

	struct nand_counts counts = nand_counts(rig.nand);

	ck_assert_uint_eq(counts.page_programs + counts.page_reads + counts.block_erases, 0);
	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
}

START_TEST(a_part_of_a_flash_page_is_not_programmed)
{
	rig_open(CHIP);

	handle_id handle = rig_put(small(1));

	ck_assert_uint_eq(pool_bytes(rig.pool), 0);
	ck_assert_uint_eq(programs(), 0);
	ck_assert_int_eq(rig_get(handle, small(1)), 0);
}

START_TEST(the_oldest_leave_first_and_warm_pages_last)
{
	handle_id warm[50];
	handle_id cold[100];

	rig_open(CHIP);
	pool_limit(rig.pool, 100 * KIB);
	put_many(warm, ARRAY_SIZE(warm), (struct pool_hint){.warm = true});
	put_many(cold, ARRAY_SIZE(cold), (struct pool_hint){0});
	ck_assert_uint_le(pool_bytes(rig.pool), 100 * KIB);
	ck_assert(is_pooled(warm[0]) && !is_pooled(cold[0]) && is_pooled(cold[99]));
	for (size_t i = 1; i < ARRAY_SIZE(cold); i++)
		REQUIRE(is_pooled(cold[i]) >= is_pooled(cold[i - 1]));
}

START_TEST(stale_warm_pages_do_not_stay_for_ever)
{
	handle_id warm[50];
	handle_id cold[100];

	rig_open(CHIP);
	pool_limit(rig.pool, 100 * KIB);
	put_many(warm, ARRAY_SIZE(warm), (struct pool_hint){.warm = true});
	for (int round = 0; round < 20; round++) {
		put_many(cold, ARRAY_SIZE(cold), (struct pool_hint){0});
		for (size_t i = 0; i < ARRAY_SIZE(cold); i++)
			pool_release(rig.pool, cold[i], POOL_NEED);
	}
	ck_assert(!is_pooled(warm[0]));
}

START_TEST(an_incompressible_page_waits_only_if_warm)
{
	rig_open(CHIP);
	pool_limit(rig.pool, MIB);

	handle_id warm = rig_put_hinted((struct content){1, NOISE}, HANDLE_NONE,
					(struct pool_hint){.warm = true});
	handle_id cold = rig_put((struct content){2, NOISE});

	ck_assert_int_eq(rig_place(warm), POOL_IN_RAM);
	ck_assert_int_eq(rig_place(cold), POOL_ON_FLASH);
}

START_TEST(a_group_is_held_to_its_own_limit)
{
	handle_id others[100];
	handle_id own[100];

	rig_open(CHIP);
	pool_limit(rig.pool, MIB);

	group_id group = pool_group_new(rig.pool);

	pool_limit_group(rig.pool, group, 20 * KIB);
	put_many(others, ARRAY_SIZE(others), (struct pool_hint){0});
	put_many(own, ARRAY_SIZE(own), (struct pool_hint){.group = group});
	ck_assert_uint_le(pool_group_bytes(rig.pool, group), 20 * KIB);
	ck_assert(is_pooled(others[0]) && !is_pooled(own[0]) && is_pooled(own[99]));

	/* Under the common limit, age decides across groups. */
	pool_group_free(rig.pool, group);
	ck_assert_uint_ne(pool_group_new(rig.pool), group);
	pool_limit(rig.pool, 40 * KIB);
	rig_rest();
	ck_assert(!is_pooled(others[50]) && is_pooled(own[90]));

	pool_limit(rig.pool, 0);
	rig_rest();
	ck_assert_uint_eq(pool_group_new(rig.pool), group);
	ck_assert_int_eq(rig_get(own[99], small(99)), 0);
}

START_TEST(groups_run_out_into_the_default)
{
	rig_open(CHIP);
	for (uint32_t i = 1; i < POOL_MAX_GROUPS; i++)
		REQUIRE(pool_group_new(rig.pool) != GROUP_DEFAULT);
	ck_assert_uint_eq(pool_group_new(rig.pool), GROUP_DEFAULT);
}

START_TEST(a_handle_with_all_its_holders_is_not_reused)
{
	struct content content = {1, NOISE};

	rig_open(CHIP);

	handle_id handle = rig_put(content);

	for (uint32_t i = 1; i < POOL_MAX_HOLDERS; i++)
		pool_share(rig.pool, handle, POOL_NEED);
	for (uint32_t i = 0; i < POOL_MAX_HOLDERS; i++)
		pool_share(rig.pool, handle, POOL_CACHE);
	ck_assert_uint_eq(pool_settle(rig.pool, handle), HANDLE_NONE);
	ck_assert_uint_eq(rig_put_hinted(content, handle, (struct pool_hint){0}), handle);
	ck_assert_uint_ne(rig_put_hinted(content, handle, (struct pool_hint){0}), handle);
	ck_assert_int_eq(pool_reserve(rig.pool, SIZE_MAX), -ENOMEM);
}

static void check_density(uint64_t compressed_bytes)
{
	/* A record's label and note take the place of a slot in the log. */
	compressed_bytes += 24 * pool_stats(rig.pool).pages;
	/* The constant is for a hole that no record fits, and for rounding to whole pages. */
	REQUIRE(pool_bytes(rig.pool) <= compressed_bytes + compressed_bytes / 20 + 8 * KIB +
						(uint64_t)sysconf(_SC_PAGESIZE));
}

static size_t compressed_bytes_of(handle_id handle)
{
	size_t bytes;

	pool_locate(rig.pool, handle, &bytes);
	return bytes;
}

START_TEST(the_pool_stays_dense_and_gives_memory_back)
{
	static handle_id handles[6000];
	uint64_t compressed_bytes = 0;

	rig.config.flash.compression = COMPRESSION_LZ4;
	rig_open(CHIP);
	pool_limit(rig.pool, GIB);
	for (uint32_t step = 0; step < 4 * ARRAY_SIZE(handles); step++) {
		uint32_t i = step < ARRAY_SIZE(handles) ? step : rig_below(ARRAY_SIZE(handles));

		if (handles[i]) {
			compressed_bytes -= compressed_bytes_of(handles[i]);
			pool_release(rig.pool, handles[i], POOL_NEED);
		}
		handles[i] = rig_put((struct content){step, 1 + rig_below(1400)});
		compressed_bytes += compressed_bytes_of(handles[i]);
		check_density(compressed_bytes);
	}
	for (uint32_t step = 0; step < ARRAY_SIZE(handles); step++) {
		handle_id handle = handles[step * 2411 % ARRAY_SIZE(handles)];

		compressed_bytes -= compressed_bytes_of(handle);
		pool_release(rig.pool, handle, POOL_NEED);
		check_density(compressed_bytes);
		if (step % 100 == 0)
			REQUIRE(resident_bytes(&rig.pool->records.memory) <=
				pool_bytes(rig.pool) + 256 * KIB);
	}
	ck_assert_uint_eq(resident_bytes(&rig.pool->records.memory), 0);
	ck_assert_uint_eq(resident_bytes(&rig.pool->handle_table), 0);
}

static size_t table_bytes(void)
{
	return resident_bytes(&rig.pool->handle_table) +
	       resident_bytes(&rig.pool->log->truth->slots);
}

START_TEST(one_survivor_does_not_pin_the_tables)
{
	static handle_id handles[100000];

	rig_open(CHIP);
	REQUIRE(pool_reserve(rig.pool, ARRAY_SIZE(handles)) == 0);

	const void *zeros = rig_page((struct content){0, 0});

	for (size_t i = 0; i < ARRAY_SIZE(handles); i++)
		handles[i] = pool_put(rig.pool, zeros, HANDLE_NONE, (struct pool_hint){0});
	ck_assert_uint_le(table_bytes(), 40 * ARRAY_SIZE(handles) + 80 * KIB);
	for (size_t i = 0; i < ARRAY_SIZE(handles) - 1; i++)
		pool_release(rig.pool, handles[i], POOL_NEED);
	ck_assert_uint_le(table_bytes(), 160 * KIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("pool");
	TCase *tests = rig_case(suite, "order");

	tcase_add_test(tests, a_repeated_word_takes_no_space);
	tcase_add_loop_test(tests, what_fits_the_pool_never_touches_the_chip, COMPRESSION_ZSTD,
			    COMPRESSION_LZ4 + 1);
	tcase_add_test(tests, a_part_of_a_flash_page_is_not_programmed);
	tcase_add_test(tests, the_oldest_leave_first_and_warm_pages_last);
	tcase_add_test(tests, stale_warm_pages_do_not_stay_for_ever);
	tcase_add_test(tests, an_incompressible_page_waits_only_if_warm);
	tcase_add_test(tests, a_group_is_held_to_its_own_limit);
	tcase_add_test(tests, groups_run_out_into_the_default);
	tcase_add_test(tests, a_handle_with_all_its_holders_is_not_reused);

	tests = rig_case(suite, "memory");
	tcase_set_tags(tests, "slow measure");
	tcase_add_test(tests, the_pool_stays_dense_and_gives_memory_back);
	tcase_add_test(tests, one_survivor_does_not_pin_the_tables);
	return suite;
}
