/* Which pages share their bytes, seen through the export. */
#include "fassd/flashlog/parts.h"
#include "tests/unit/swapdev/peer.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define ZEROS 0 /* as a seed */

static void fill(uint32_t kind)
{
	for (uint32_t page = 1; page < peer.pages; page++)
		REQUIRE(peer_write(page, kind | page) == 0);
	for (uint32_t page = 1; page < peer.pages; page++)
		REQUIRE(peer_read(page, kind | page) == 0);
}

/* The kinds come in spells, so that the device passes through every degree of filling. */
static void mix(unsigned rng, uint32_t pages)
{
	static const uint32_t kinds[] = {ALIKE, 0, ALIKE, HALF_NOISE};
	uint32_t *seeds = calloc(pages, sizeof(*seeds));

	for (uint32_t step = 1; step <= 12000; step++) {
		uint32_t page = 1 + (uint32_t)rand_r(&rng) % (pages - 1);
		uint32_t other = 1 + (uint32_t)rand_r(&rng) % (pages - 1);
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
		REQUIRE(!flashlog_check(peer.log));
	}
	ck_assert_uint_gt(map_stats(peer.map).counts.unchanged, 1000);
	ck_assert_uint_eq(peer_trim(1, pages - 1), 0);
	ck_assert_uint_eq(map_stats(peer.map).backlog_bytes, 0);
	ck_assert_uint_eq(map_stats(peer.map).held_pages, 0);
	ck_assert_uint_eq(flashlog_stats(peer.log).needed_bytes, 0);
	free(seeds);
}

START_TEST(any_mixture_of_pages_comes_back_right)
{
	peer.config.flash.compression = (enum compression)(_i % 3);
	peer_open("sim,size=1M,chip=small");
	mix((unsigned)_i, peer.pages);
	ck_assert_uint_gt(flashlog_stats(peer.log).counts.gc_copied_bytes, 0);
}

START_TEST(the_backlog_alone_holds_any_mixture)
{
	peer_open("sim,size=1M,chip=small,locked=on");
	map_lend(peer.map, 2 * BACKLOG_BYTES);
	mix(1, 24);
	ck_assert_int_eq(flashlog_state(peer.log), FLASHLOG_FAILED);
}

/* The first pages are remembered, and take little of the chip, so none is dropped. */
START_TEST(remembered_pages_give_way_to_needed_ones)
{
	peer_open("sim,size=10880K");
	fill(ALIKE);
	fill(ALIKE | 0x10000);
	fill(0);
}

/* Wears the whole chip with the upper pages, so that the collector comes to every block. */
static void churn(void)
{
	for (uint32_t step = 0; step < 4 * peer.pages; step++)
		REQUIRE(peer_write(100 + step * 7 % (peer.pages - 100), 1000 + step) == 0);
}

/* Page 1 has been read and discarded. It comes back before its block is collected, or after. */
START_TEST(a_remembered_page_is_kept_once_it_is_used_again)
{
	peer_open("sim,size=4M");
	for (uint32_t page = 1; page < peer.pages; page++)
		REQUIRE(peer_write(page, page) == 0);
	ck_assert_uint_eq(peer_read(1, 1), 0);
	ck_assert_uint_eq(peer_trim(1, 99), 0);
	if (_i)
		churn();
	ck_assert_uint_eq(peer_write(50, 1), 0);
	ck_assert_uint_eq(map_stats(peer.map).counts.unchanged, !_i);
	churn();
	ck_assert_uint_eq(peer_read(50, 1), 0);
}

/* The thread that answers the kernel must make no page fault. */
START_TEST(an_emptied_table_keeps_its_memory)
{
	unsigned char is_resident;

	peer_open("sim,size=4M");
	for (uint32_t page = 1; page <= 300; page++)
		REQUIRE(peer_write(page, page) == 0);
	ck_assert_uint_eq(peer_trim(1, 300), 0);
	ck_assert_int_eq(mincore((void *)ROUND_UP((uintptr_t)peer.log->truth->slots.base,
						  (unsigned)getpagesize()),
				 1, &is_resident),
			 0);
	ck_assert(is_resident & 1);
}

/* Pages 1 to 9 are the throttle's. 20 is read and 21 is written while the others are doubted. */
START_TEST(doubted_pages_go_unless_zram_has_counted_more)
{
	peer.config.first_unannounced = 10;
	peer_open("sim,size=4M");
	for (uint32_t page = 1; page < 110; page++)
		REQUIRE(peer_write(page, page) == 0);
	ck_assert_uint_eq(map_stats(peer.map).held_pages, 100);

	const uint32_t room_pages = map_stats(peer.map).room_pages;

	map_doubt(peer.map);
	ck_assert_uint_eq(peer_read(20, 20), 0);
	ck_assert_uint_eq(peer_write(21, 500), 0);
	map_drop_doubted(peer.map, 3);
	ck_assert_uint_eq(map_stats(peer.map).held_pages, 100);
	map_drop_doubted(peer.map, 2);
	ck_assert_uint_eq(map_stats(peer.map).held_pages, 2);
	ck_assert_uint_gt(map_stats(peer.map).room_pages, room_pages + 70);
	ck_assert_uint_eq(peer_read(9, 9) | peer_read(20, 20) | peer_read(21, 500), 0);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("map");
	TCase *tests = peer_case(suite, "map");
	TCase *slow = peer_case(suite, "mixture");

	tcase_add_test(tests, remembered_pages_give_way_to_needed_ones);
	tcase_add_loop_test(tests, a_remembered_page_is_kept_once_it_is_used_again, 0, 2);
	tcase_add_test(tests, an_emptied_table_keeps_its_memory);
	tcase_add_test(tests, doubted_pages_go_unless_zram_has_counted_more);
	tcase_set_tags(slow, "slow");
	tcase_add_loop_test(slow, any_mixture_of_pages_comes_back_right, 0, 6);
	tcase_add_test(slow, the_backlog_alone_holds_any_mixture);
	return suite;
}
