#include "common/units.h"
#include "tests/unit/swapdev/peer.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/socket.h>

#define CHIP "sim,size=4M"
#define ZEROS 0 /* as a seed */

static void fill(uint32_t pages)
{
	for (uint32_t page = 1; page <= pages; page++)
		REQUIRE(peer_write(page, page) == 0);
}

START_TEST(the_first_page_is_a_swap_header)
{
	uint32_t words[PAGE_BYTES / 4];

	peer_open(CHIP);
	ck_assert_uint_eq(peer_trim(0, peer.pages), 0);
	peer_ask(PROTOCOL_READ, 0, 0, PAGE_BYTES);
	ck_assert_uint_eq(peer_reply(NULL), 0);
	peer_receive(words, sizeof(words));
	ck_assert_mem_eq((char *)words + PAGE_BYTES - 10, "SWAPSPACE2", 10);
	ck_assert_uint_eq(words[256], 1);
	ck_assert_uint_eq(words[257], peer.pages - 1);
	ck_assert_uint_eq(nand_counts(peer.nand).page_programs, 0);
}

START_TEST(a_full_device_of_noise_never_fails_a_write)
{
	static const char *const chips[] = {
		CHIP,
		"sim,size=1M,chip=small",
		"sim,size=8M,chip=large4k",
		"sim,size=16M,erase-fails=0.0005,seed=3",
	};

	peer_open(chips[_i]);

	uint32_t *seeds = calloc(peer.pages, sizeof(*seeds));
	uint32_t seed = 0;
	unsigned rng = 1;

	assert(peer.pages > 1);
	for (uint32_t page = 1; page < peer.pages; page++)
		REQUIRE(peer_write(page, seeds[page] = ++seed) == 0);
	for (uint32_t step = 0; step < 3 * peer.pages; step++) {
		uint32_t page = 1 + (uint32_t)rand_r(&rng) % (peer.pages - 1);

		/* A page that has been read is remembered, and must not take a needed page's room.
		 */
		REQUIRE(peer_read(page, seeds[page]) == 0);
		REQUIRE(peer_write(page, seeds[page] = ++seed) == 0);
		REQUIRE(flashlog_state(peer.log) == FLASHLOG_WRITING);
	}
	for (uint32_t page = 1; page < peer.pages; page++)
		REQUIRE(peer_read(page, seeds[page]) == 0);
	ck_assert_uint_gt(flashlog_stats(peer.log).counts.gc_copied_bytes, 0);
	free(seeds);
}

/* Like the kernel, this frees a place without a word, and takes the next free one in a sweep. */
START_TEST(a_sweep_over_the_device_makes_few_copies)
{
	peer_open("sim,size=16M");

	uint32_t count = peer.pages * 3 / 4, hand = 1, writes = 4 * peer.pages;
	uint32_t *places = calloc(count, sizeof(*places));
	bool *is_taken = calloc(peer.pages, sizeof(*is_taken));
	unsigned rng = 1;

	assert(count > 0);
	for (uint32_t step = 0; step < writes; step++) {
		uint32_t *place = &places[step < count ? step : (uint32_t)rand_r(&rng) % count];

		is_taken[*place] = false;
		while (hand == 0 || is_taken[hand])
			hand = (hand + 1) % peer.pages;
		is_taken[ *place = hand] = true;
		REQUIRE(peer_write(hand, step + 1) == 0);
	}
	/* It is 44 pages for each 100, and 73 if the collector prefers old blocks. */
	ck_assert_uint_lt(flashlog_stats(peer.log).counts.gc_copied_bytes / PAGE_BYTES,
			  writes * 55 / 100);
	free(places);
	free(is_taken);
}

/* The replies do not fit the socket, and are not read until all the requests have been sent. */
START_TEST(many_reads_are_in_flight_and_none_waits_for_a_slower)
{
	enum {
		COUNT = 128,
		PAGES = 400
	};
	bool is_answered[COUNT + 1] = {0};
	char bytes[PAGE_BYTES];
	uint64_t cookie;

	peer_open(CHIP);
	fill(PAGES);
	peer_ask(PROTOCOL_READ, 1, PAGE_BYTES, PAGE_BYTES);
	peer_ask(PROTOCOL_FLUSH, 0, 0, 0);
	for (uint64_t page = 2; page <= COUNT; page++)
		peer_ask(PROTOCOL_READ, page, page * PAGE_BYTES, PAGE_BYTES);
	ck_assert_uint_eq(peer_reply(&cookie), 0);
	ck_assert_uint_eq(cookie, 0);
	for (unsigned count = 0; count < COUNT; count++) {
		REQUIRE(peer_reply(&cookie) == 0 && cookie <= COUNT && !is_answered[cookie]);
		is_answered[cookie] = true;
		peer_receive(bytes, sizeof(bytes));
		REQUIRE(memcmp(bytes, peer_page((uint32_t)cookie), sizeof(bytes)) == 0);
	}
	ck_assert_uint_gt(nand_counts(peer.nand).page_reads, COUNT);
}

START_TEST(a_long_write_may_arrive_in_any_pieces)
{
	peer_open(CHIP);
	peer_ask(PROTOCOL_WRITE, 0, PAGE_BYTES, 64 * PAGE_BYTES);
	for (uint32_t page = 1; page <= 64; page++) {
		peer_send(peer_page(page), page);
		ev_run(peer.loop, EVRUN_NOWAIT);
		peer_send((const char *)peer_page(page) + page, PAGE_BYTES - page);
	}
	ck_assert_uint_eq(peer_reply(NULL), 0);
	for (uint32_t page = 1; page <= 64; page++)
		REQUIRE(peer_read(page, page) == 0);
}

START_TEST(a_discard_frees_the_flash)
{
	peer_open(CHIP);
	fill(200);
	ck_assert_uint_gt(flashlog_stats(peer.log).used_bytes, 150 * (uint64_t)PAGE_BYTES);
	ck_assert_uint_eq(peer_trim(2, 199), 0);
	ck_assert_uint_eq(flashlog_stats(peer.log).used_bytes, PAGE_BYTES);
	ck_assert_uint_eq(export_status(peer.export).pages_discarded, 199);
	ck_assert_uint_eq(peer_read(1, 1), 0);
	ck_assert_uint_eq(peer_read(2, ZEROS), 0);
}

START_TEST(a_page_that_comes_back_elsewhere_is_not_written_again)
{
	peer_open(CHIP);
	fill(200);
	for (uint32_t page = 1; page <= 50; page++)
		REQUIRE(peer_read(page, page) == 0);
	ck_assert_uint_eq(peer_trim(1, 25), 0);
	for (uint32_t page = 1; page <= 50; page++)
		REQUIRE(peer_write(300 + page, page) == 0);
	ck_assert_uint_eq(map_stats(peer.map).counts.unchanged, 50);
	ck_assert_uint_eq(map_stats(peer.map).counts.packed, 200);

	ck_assert_uint_eq(peer_trim(1, 200), 0);
	for (uint32_t page = 1; page <= 50; page++)
		REQUIRE(peer_read(300 + page, page) == 0);
}

START_TEST(a_lost_page_fails_alone)
{
	unsigned lost = 0;

	peer.config.flash.parity = false;
	peer_open(CHIP);
	fill(200);
	peer_damage(1, 9);
	for (uint32_t page = 1; page <= 200; page++) {
		uint32_t error = peer_read(page, page);

		REQUIRE(error == 0 || (error == PROTOCOL_EIO && peer_write(page, 999) == 0 &&
				       peer_read(page, 999) == 0));
		lost += error != 0;
	}
	ck_assert_uint_eq(lost, 1);
}

/* Goes round the first 100 pages. Returns the number of the write that cannot be taken. */
static uint32_t write_until_stalled(uint32_t page)
{
	char first;

	for (;; page++) {
		peer_ask(PROTOCOL_WRITE, 0, (uint64_t)(1 + (page - 1) % 100) * PAGE_BYTES,
			 PAGE_BYTES);
		peer_send(peer_page(page), PAGE_BYTES);
		while (recv(peer.sockets[0], &first, 1, MSG_PEEK) < 0) {
			if (export_status(peer.export).is_stalled)
				return page;
			ev_run(peer.loop, EVRUN_ONCE);
		}
		REQUIRE(peer_reply(NULL) == 0);
	}
}

START_TEST(on_a_failed_chip_a_larger_backlog_takes_the_writes)
{
	peer_open(CHIP ",locked=on");

	uint32_t last = write_until_stalled(1);

	ck_assert_int_eq(flashlog_state(peer.log), FLASHLOG_FAILED);
	map_lend(peer.map, 2 * BACKLOG_BYTES);
	export_progress(peer.export);
	ck_assert_uint_eq(peer_reply(NULL), 0);
	ck_assert(!export_status(peer.export).is_stalled);
	for (uint32_t page = 1; page <= last; page++)
		REQUIRE(peer_read(page, page) == 0);
}

START_TEST(without_any_room_a_write_gives_way_to_reads)
{
	peer.patience_s = 0.05;
	peer_open(CHIP ",locked=on");

	uint32_t last = write_until_stalled(1);

	ck_assert_uint_eq(peer_reply(NULL), PROTOCOL_ENOSPC);
	ck_assert_uint_eq(export_status(peer.export).writes_refused, 1);
	for (uint32_t page = 1; page < last; page++)
		REQUIRE(peer_read(page, page) == 0);
}

START_TEST(a_spent_allowance_is_overdrawn_only_as_permitted)
{
	peer.config.limits.min_lifetime_s = 10 * YEAR_S;
	peer.config.limits.endurance = 10;
	peer_open(CHIP);

	uint32_t last = write_until_stalled(1);
	uint64_t erases = nand_counts(peer.nand).block_erases;

	ck_assert_int_eq(flashlog_state(peer.log), FLASHLOG_RATIONED);
	/* A hundredth of 32 blocks' ten erases. */
	ck_assert_uint_eq(erases, 3);
	flashlog_overdraw(peer.log, 2);
	flashlog_submit(peer.log);
	ck_assert_uint_eq(peer_reply(NULL), 0);
	write_until_stalled(last + 1);
	ck_assert_uint_eq(flashlog_allowance(peer.log).overdrawn_erases, 2);
	ck_assert_uint_eq(nand_counts(peer.nand).block_erases, erases + 2);
}

/* To the export, a chip whose completions nobody collects is one whose lock another has. */
static void hold_chip(void)
{
	ev_io_stop(peer.loop, &peer.driver.chip);
}

START_TEST(a_write_is_stalled_by_a_chip_that_only_stands_still)
{
	peer_open(CHIP);
	hold_chip();
	write_until_stalled(1);
	ck_assert_int_eq(flashlog_state(peer.log), FLASHLOG_WRITING);
	map_lend(peer.map, 2 * BACKLOG_BYTES);
	export_progress(peer.export);
	ck_assert_uint_eq(peer_reply(NULL), 0);
}

START_TEST(reads_leave_half_of_the_queue_to_whoever_holds_the_chip)
{
	peer.patience_s = 0.05;
	peer_open(CHIP);
	fill(400);
	hold_chip();
	for (uint64_t page = 1; page <= QUEUE_PLACES / 2 + 2; page++)
		peer_ask(PROTOCOL_READ, page, page * PAGE_BYTES, PAGE_BYTES);
	ck_assert_uint_eq(peer_reply(NULL), PROTOCOL_EIO);
	ck_assert_uint_eq(peer_reply(NULL), PROTOCOL_EIO);
	ev_sleep(4 * peer.patience_s);
	ev_run(peer.loop, EVRUN_NOWAIT);
	ck_assert_uint_eq(export_status(peer.export).reads_refused, 2);
}

START_TEST(a_wrong_request_is_refused_and_the_next_is_served)
{
	peer_open(CHIP);
	fill(2);
	ck_assert_uint_eq(peer_write(peer.pages, 1), PROTOCOL_EINVAL);
	ck_assert_uint_eq(peer_read(peer.pages, 1), PROTOCOL_EINVAL);
	ck_assert_uint_eq(peer_trim(1, peer.pages), PROTOCOL_EINVAL);
	peer_ask(PROTOCOL_READ, 0, PAGE_BYTES, 2 * PAGE_BYTES);
	peer_ask(PROTOCOL_READ, 0, -(uint64_t)PAGE_BYTES, PAGE_BYTES);
	peer_ask(99, 0, 0, 0);
	peer_ask(PROTOCOL_WRITE, 0, PAGE_BYTES, 512);
	peer_send(peer_page(7), 512);
	for (int count = 0; count < 4; count++)
		ck_assert_uint_eq(peer_reply(NULL), PROTOCOL_EINVAL);
	ck_assert_uint_eq(peer_read(1, 1), 0);
}

START_TEST(it_ends_with_the_stream)
{
	peer_open(CHIP);
	if (_i == 0)
		shutdown(peer.sockets[0], SHUT_RDWR);
	else if (_i == 1)
		peer_ask(PROTOCOL_DISCONNECT, 0, 0, 0);
	else
		peer_send(peer_page(1), PROTOCOL_REQUEST_BYTES);
	ev_run(peer.loop, EVRUN_ONCE);
	ck_assert(export_status(peer.export).has_ended);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("export");
	TCase *tests = peer_case(suite, "export");
	TCase *slow = peer_case(suite, "capacity");

	tcase_add_test(tests, the_first_page_is_a_swap_header);
	tcase_add_test(tests, many_reads_are_in_flight_and_none_waits_for_a_slower);
	tcase_add_test(tests, a_long_write_may_arrive_in_any_pieces);
	tcase_add_test(tests, a_discard_frees_the_flash);
	tcase_add_test(tests, a_page_that_comes_back_elsewhere_is_not_written_again);
	tcase_add_test(tests, a_lost_page_fails_alone);
	tcase_add_test(tests, a_spent_allowance_is_overdrawn_only_as_permitted);
	tcase_add_test(tests, on_a_failed_chip_a_larger_backlog_takes_the_writes);
	tcase_add_test(tests, without_any_room_a_write_gives_way_to_reads);
	tcase_add_test(tests, a_write_is_stalled_by_a_chip_that_only_stands_still);
	tcase_add_test(tests, reads_leave_half_of_the_queue_to_whoever_holds_the_chip);
	tcase_add_test(tests, a_wrong_request_is_refused_and_the_next_is_served);
	tcase_add_loop_test(tests, it_ends_with_the_stream, 0, 3);
	tcase_set_tags(slow, "slow");
	tcase_add_loop_test(slow, a_full_device_of_noise_never_fails_a_write, 0, 4);
	tcase_add_test(slow, a_sweep_over_the_device_makes_few_copies);
	return suite;
}
