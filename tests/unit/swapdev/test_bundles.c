/* Neighbours that are compressed together, seen through the export. */
#include "fassd/store/parts.h"
#include "tests/unit/swapdev/peer.h"

#include <stdlib.h>

#define CHIP "sim,size=4M"
#define ZEROS 0 /* as a seed */

static void fill(uint32_t first, uint32_t last, uint32_t kind)
{
	for (uint32_t page = first; page <= last; page++)
		REQUIRE(peer_write(page, kind | page) == 0);
}

static void check(uint32_t first, uint32_t last, uint32_t kind)
{
	for (uint32_t page = first; page <= last; page++)
		REQUIRE(peer_read(page, kind | page) == 0);
}

/* Alone, each page would take over 512 bytes. Four have 1,024 of their own and 256 in common. */
START_TEST(what_neighbours_have_in_common_is_stored_once)
{
	peer.config.compression = _i ? STORE_LZ4 : STORE_ZSTD;
	peer_open(CHIP);
	fill(1, 400, ALIKE);
	ck_assert_uint_eq(store_stats(peer.store).pages_packed, 400);
	ck_assert_uint_lt(store_stats(peer.store).packed_bytes, 400 * (uint64_t)360);
	ck_assert_uint_gt(nand_counts(peer.nand).page_programs, 50);
	check(1, 400, ALIKE);
}

START_TEST(a_waiting_page_can_be_read_replaced_and_discarded)
{
	peer_open(CHIP);
	fill(1, 3, ALIKE);
	ck_assert_uint_eq(peer_trim(1, 1), 0);
	ck_assert_uint_eq(peer_write(3, ALIKE | 33), 0);
	fill(4, 4, ALIKE);
	ck_assert_uint_eq(store_stats(peer.store).pages_packed, 0);
	for (int is_stored = 0; is_stored <= 1; is_stored++) {
		ck_assert_uint_eq(peer_read(1, ZEROS), 0);
		ck_assert_uint_eq(peer_read(2, ALIKE | 2), 0);
		ck_assert_uint_eq(peer_read(3, ALIKE | 33), 0);
		ck_assert_uint_eq(peer_read(4, ALIKE | 4), 0);
		fill(5, 5, ALIKE);
	}
	ck_assert_uint_eq(store_stats(peer.store).pages_packed, 4);
}

START_TEST(a_page_of_a_bundle_that_comes_back_elsewhere_is_not_written_again)
{
	peer_open(CHIP);
	fill(1, 400, ALIKE);
	check(1, 50, ALIKE);
	ck_assert_uint_eq(peer_trim(1, 400), 0);
	for (uint32_t page = 1; page <= 50; page++)
		REQUIRE(peer_write(450 + page, ALIKE | page) == 0);
	ck_assert_uint_eq(store_stats(peer.store).pages_unchanged, 50);
	for (uint32_t page = 1; page <= 50; page++)
		REQUIRE(peer_read(450 + page, ALIKE | page) == 0);
}

START_TEST(a_crowded_chip_gets_no_more_bundles)
{
	peer_open(CHIP);
	fill(1, peer.pages - 41, 0);
	fill(peer.pages - 40, peer.pages - 1, ALIKE);
	ck_assert_uint_eq(peer.store->slots.count, peer.pages - 1);
}

/* A flash page of 2 KiB has parts of two or three bundles. */
START_TEST(a_damaged_bundle_is_repaired_or_fails_alone)
{
	unsigned lost = 0;

	peer.config.parity = _i;
	peer_open(CHIP);
	fill(1, 500, ALIKE);
	peer_damage(0, 9);
	for (uint32_t page = 1; page <= 500; page++)
		lost += peer_read(page, ALIKE | page) == PROTOCOL_EIO;
	ck_assert(peer.config.parity ? lost == 0 : lost == 8 || lost == 12);
	ck_assert_int_eq(store_stats(peer.store).pages_repaired > 0, peer.config.parity);
}

/* zstd would exchange a workspace that has been far too large for a while, and that allocates. */
START_TEST(the_codec_keeps_its_memory_among_single_pages)
{
	peer_open(CHIP);

	uint64_t bytes = codec_bytes(&peer.store->codec);

	fill(1, 300, HALF_NOISE);
	ck_assert_uint_eq(codec_bytes(&peer.store->codec), bytes);
	fill(1, 300, ALIKE);
	ck_assert_uint_eq(codec_bytes(&peer.store->codec), bytes);
}

/* The kinds come in spells, so that the device passes through every mixture and degree of filling.
 */
START_TEST(any_mixture_of_pages_comes_back_right)
{
	static const uint32_t kinds[] = {ALIKE, 0, ALIKE, HALF_NOISE};
	unsigned rng = (unsigned)_i;

	peer.config.compression = (enum store_compression)(_i % 3);
	peer_open("sim,size=1M,chip=small");

	uint32_t *seeds = calloc(peer.pages, sizeof(*seeds));

	for (uint32_t step = 1; step <= 12000; step++) {
		uint32_t page = 1 + (uint32_t)rand_r(&rng) % (peer.pages - 1);
		uint32_t other = 1 + (uint32_t)rand_r(&rng) % (peer.pages - 1);
		uint32_t roll = (uint32_t)rand_r(&rng) % 16;

		REQUIRE(peer_read(other, seeds[other]) == 0);
		if (roll == 0) {
			seeds[page] = ZEROS;
			REQUIRE(peer_trim(page, 1) == 0);
			continue;
		}
		seeds[page] =
			roll < 4 ? seeds[other] : kinds[(step / 1000 + (roll == 4)) % 4] | step;
		REQUIRE(peer_write(page, seeds[page]) == 0);
	}
	ck_assert_uint_gt(store_stats(peer.store).gc_copied_bytes, 0);
	ck_assert_uint_gt(store_stats(peer.store).pages_unchanged, 1000);
	export_close(peer.export);
	peer.export = NULL;
	ck_assert_uint_eq(peer.store->slots.count, 0);
	free(seeds);
}

/* The slot table comes in parts of 2,047, and this device leaves hardly any of the first unused. */
START_TEST(remembered_pages_give_their_slots_to_needed_ones)
{
	peer_open("sim,size=10880K");
	ck_assert_uint_gt(peer.pages, 1900);
	ck_assert_uint_eq(peer.store->slots.chunk_count, 1);
	fill(1, peer.pages - 1, ALIKE);
	check(1, peer.pages - 1, ALIKE);
	fill(1, peer.pages - 1, 0);
	check(1, peer.pages - 1, 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("bundles");
	TCase *tests = peer_case(suite, "bundles");
	TCase *slow = peer_case(suite, "mixture");

	tcase_add_loop_test(tests, what_neighbours_have_in_common_is_stored_once, 0, 2);
	tcase_add_test(tests, a_waiting_page_can_be_read_replaced_and_discarded);
	tcase_add_test(tests, a_page_of_a_bundle_that_comes_back_elsewhere_is_not_written_again);
	tcase_add_test(tests, a_crowded_chip_gets_no_more_bundles);
	tcase_add_loop_test(tests, a_damaged_bundle_is_repaired_or_fails_alone, 0, 2);
	tcase_add_test(tests, the_codec_keeps_its_memory_among_single_pages);
	tcase_add_test(tests, remembered_pages_give_their_slots_to_needed_ones);
	tcase_set_tags(slow, "slow");
	tcase_add_loop_test(slow, any_mixture_of_pages_comes_back_right, 0, 6);
	return suite;
}
