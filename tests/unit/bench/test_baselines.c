/* The translation layers and the swap rules: they keep data, and cost what theory says. */
#include "bench/baseline/swap_area.h"
#include "bench/baseline/swapper.h"
#include "bench/replay/content.h"
#include "bench/replay/rig.h"
#include "common/util.h"
#include "tests/runner.h"
#include "tests/unit/bench/recordings.h"

#include <stdlib.h>

/* 16 blocks of 32 sectors, each of 2 flash pages. */
#define DEVICE "sim,size=2M"
#define BLOCK_SECTORS 32
#define DISK_BLOCKS 12
#define SECTORS (DISK_BLOCKS * BLOCK_SECTORS)

static layer_maker *const makers[] = {log_block_layer, page_mapped_layer,
				      page_mapped_layer_with_trim};

static struct nand *nand;
static struct medium medium;
static struct layer *layer;
static uint64_t seeds[SECTORS], last_seed;

static void open_chip(void)
{
	nand = rig_open_chip(DEVICE);
	medium_init(&medium, nand, PAGE_BYTES, false);
}

static void close_chip(void)
{
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, 0);
	if (layer)
		layer->free(layer);
	medium_destroy(&medium);
	nand_close(nand);
}

static void write_sector(uint32_t sector)
{
	char page[PAGE_BYTES];

	seeds[sector] = ++last_seed;
	content_fill((struct content){seeds[sector], PAGE_BYTES}, page, PAGE_BYTES);
	layer->write(layer, sector, page);
}

static void check_disk(void)
{
	char page[PAGE_BYTES];

	for (uint32_t sector = 0; sector < SECTORS; sector++) {
		if (!seeds[sector])
			continue;
		layer->read(layer, sector, page);
		ck_assert(content_matches((struct content){seeds[sector], PAGE_BYTES}, page,
					  PAGE_BYTES));
	}
}

START_TEST(random_writes_read_back)
{
	unsigned seed = 1;

	layer = makers[_i](&medium, DISK_BLOCKS);
	for (int step = 1; step <= 1200; step++) {
		uint32_t sector = (uint32_t)rand_r(&seed) % SECTORS;

		if (layer->trim && step % 8 == 0) {
			layer->trim(layer, sector);
			seeds[sector] = 0;
		} else {
			write_sector(sector);
		}
		if (step % 400 == 0)
			check_disk();
	}
	ck_assert_uint_gt(nand_counts(nand).block_erases, 2 * medium.blocks);
}

START_TEST(sequential_writes_copy_nothing)
{
	layer = makers[_i](&medium, DISK_BLOCKS);
	for (uint32_t i = 0; i < 3 * SECTORS; i++)
		write_sector(i % SECTORS);
	ck_assert_uint_eq(nand_counts(nand).page_programs, 2 * 3 * SECTORS);
	ck_assert_uint_eq(nand_counts(nand).page_reads, 0);
	ck_assert_uint_eq(nand_counts(nand).block_erases, 3 * DISK_BLOCKS);
	check_disk();
}

/* Three log blocks: a fourth block of the disk forces the first to merge. */
START_TEST(log_block_merges_copy_what_they_must)
{
	const uint32_t first_offset = _i ? 5 : 0;
	const uint64_t copies = _i ? BLOCK_SECTORS : BLOCK_SECTORS - 1;

	layer = log_block_layer(&medium, DISK_BLOCKS);
	for (uint32_t sector = 0; sector < SECTORS; sector++)
		write_sector(sector);
	for (uint32_t block = 0; block < 4; block++)
		write_sector(block * BLOCK_SECTORS + first_offset);
	ck_assert_uint_eq(medium.programs, SECTORS + 4 + copies);
	check_disk();
}

START_TEST(swap_area_goes_on_in_order_and_prefers_free_clusters)
{
	struct swap_area area;

	swap_area_init(&area, 3 * SWAP_CLUSTER_SECTORS);
	for (uint32_t i = 0; i < 3 * SWAP_CLUSTER_SECTORS; i++)
		ck_assert_uint_eq(swap_area_take(&area), i);
	swap_area_give(&area, 7);
	for (uint32_t i = 0; i < SWAP_CLUSTER_SECTORS; i++)
		swap_area_give(&area, SWAP_CLUSTER_SECTORS + i);
	for (uint32_t i = 0; i < SWAP_CLUSTER_SECTORS; i++)
		ck_assert_uint_eq(swap_area_take(&area), SWAP_CLUSTER_SECTORS + i);
	ck_assert_uint_eq(swap_area_take(&area), 7);
	ck_assert_uint_eq(area.free_sectors, 0);
	swap_area_destroy(&area);
}

/* Returns the programs of the run, in sectors. */
static uint64_t swap(struct swapper swapper, const struct recording *recording)
{
	uint64_t before = nand_counts(nand).page_programs;

	ck_assert(swapper_run(&swapper, nand, recording));
	return (nand_counts(nand).page_programs - before) / 2;
}

START_TEST(unchanged_pages_are_written_again_only_by_a_crowded_2_4)
{
	struct recording few = recording_of_sweeps(SECTORS / 4, 2, TRACE_UNCHANGED, PAGE_BYTES);
	struct recording many = recording_of_sweeps(SECTORS, 2, TRACE_UNCHANGED, PAGE_BYTES);
	struct swapper old = {page_mapped_layer_with_trim, SWAP_RULES_2_4, DISK_BLOCKS};
	struct swapper modern = {page_mapped_layer_with_trim, SWAP_RULES_MODERN, DISK_BLOCKS};

	ck_assert_uint_eq(swap(old, &few), SECTORS / 4);
	ck_assert_uint_eq(swap(modern, &many), SECTORS);
	ck_assert_uint_ge(swap(old, &many), 3 * SECTORS);
	recording_free(&few);
	recording_free(&many);
}

START_TEST(tuning_finds_the_cheapest_disk)
{
	struct recording recording = recording_at_random(1, 150, 1500);
	struct swapper best = {.make_layer = makers[_i]};

	ck_assert(swapper_tune(&best, false, nand, &recording));

	uint64_t fewest = swap(best, &recording);

	ck_assert_uint_le(fewest,
			  swap((struct swapper){makers[_i], SWAP_RULES_2_4, 6}, &recording));
	ck_assert_uint_le(fewest,
			  swap((struct swapper){makers[_i], SWAP_RULES_MODERN, 10}, &recording));
	recording_free(&recording);
}

START_TEST(too_many_pages_are_refused)
{
	struct recording recording =
		recording_of_sweeps(SECTORS + 1, 0, TRACE_COMPRESSED, PAGE_BYTES);
	struct swapper swapper = {page_mapped_layer, SWAP_RULES_MODERN, DISK_BLOCKS};

	ck_assert(!swapper_tune(&swapper, false, nand, &recording));
	ck_assert(!swapper_run(&swapper, nand, &recording));
	recording_free(&recording);
}

static void (*honest_read)(struct layer *layer, uint32_t sector, void *data);

static void read_first_sector(struct layer *self, uint32_t sector, void *data)
{
	(void)sector;
	honest_read(self, 0, data);
}

static struct layer *lying_layer(struct medium *on, uint32_t disk_blocks)
{
	struct layer *self = page_mapped_layer(on, disk_blocks);

	honest_read = self->read;
	self->read = read_first_sector;
	return self;
}

START_TEST(a_wrong_page_ends_the_run)
{
	struct recording recording = recording_of_sweeps(4, 1, TRACE_COMPRESSED, PAGE_BYTES);

	/* No assertion here: a failed one exits with 1 too. */
	swapper_run(&(struct swapper){lying_layer, SWAP_RULES_MODERN, DISK_BLOCKS}, nand,
		    &recording);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("baselines");
	TCase *tests = tcase_create("baselines");

	tcase_set_timeout(tests, 60);
	tcase_add_checked_fixture(tests, open_chip, close_chip);
	tcase_add_loop_test(tests, random_writes_read_back, 0, ARRAY_SIZE(makers));
	tcase_add_loop_test(tests, sequential_writes_copy_nothing, 0, ARRAY_SIZE(makers));
	tcase_add_loop_test(tests, log_block_merges_copy_what_they_must, 0, 2);
	tcase_add_test(tests, swap_area_goes_on_in_order_and_prefers_free_clusters);
	tcase_add_test(tests, unchanged_pages_are_written_again_only_by_a_crowded_2_4);
	tcase_add_loop_test(tests, tuning_finds_the_cheapest_disk, 0, ARRAY_SIZE(makers));
	tcase_add_test(tests, too_many_pages_are_refused);
	tcase_add_exit_test(tests, a_wrong_page_ends_the_run, EXIT_FAILURE);
	suite_add_tcase(suite, tests);
	return suite;
}
