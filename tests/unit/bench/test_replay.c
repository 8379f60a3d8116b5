/* A replay asks of the pool what the recording did, whatever this store chooses to keep. */
#include "bench/replay/content.h"
#include "bench/replay/replay.h"
#include "tests/runner.h"
#include "tests/unit/bench/recordings.h"

static struct rig open_rig(enum compression compression)
{
	return rig_open("sim,size=4M",
			&(struct pool_config){
				.flash = {.page_bytes = PAGE_BYTES, .compression = compression}});
}

START_TEST(contents_differ_by_seed_and_length)
{
	char page[PAGE_BYTES];

	content_fill((struct content){1, 1000}, page, PAGE_BYTES);
	ck_assert(content_matches((struct content){1, 1000}, page, PAGE_BYTES));
	ck_assert(!content_matches((struct content){2, 1000}, page, PAGE_BYTES));
	ck_assert(!content_matches((struct content){1, 2000}, page, PAGE_BYTES));
	page[PAGE_BYTES - 1] = 1;
	ck_assert(!content_matches((struct content){1, 1000}, page, PAGE_BYTES));
}

START_TEST(pages_compress_to_their_recorded_length)
{
	static const uint32_t lengths[] = {60, 700, 3000, PAGE_BYTES};
	struct recording recording = recording_of_sweeps(200, 1, TRACE_COMPRESSED, lengths[_i]);
	struct rig rig = open_rig(COMPRESSION_ZSTD);

	replay(&rig, &recording, REPLAY_EXACT);
	ck_assert_double_eq_tol((double)pool_stats(rig.pool).counts.packed_bytes / 400, lengths[_i],
				2);
	rig_close(&rig);
	recording_free(&recording);
}

START_TEST(unchanged_pages_stay_unchanged)
{
	struct recording recording = recording_of_sweeps(200, 2, TRACE_UNCHANGED, PAGE_BYTES);
	struct rig rig = open_rig(COMPRESSION_NONE);

	replay(&rig, &recording, REPLAY_EXACT);
	ck_assert_uint_eq(pool_stats(rig.pool).counts.unchanged, 400);
	ck_assert_uint_ge(rig_counts(&rig).page_reads, 2 * 400);
	ck_assert_msg(rig_counts(&rig).block_erases >= 200 / 32, "the chip was not filled before");
	rig_close(&rig);
	recording_free(&recording);
}

START_TEST(every_hold_is_released)
{
	struct recording recording = recording_at_random((unsigned)_i, 300, 4000);
	struct rig rig = open_rig(_i % 2 ? COMPRESSION_ZSTD : COMPRESSION_NONE);

	replay(&rig, &recording, REPLAY_EXACT);
	replay(&rig, &recording, REPLAY_WRITES);

	struct flashlog_stats stats = flashlog_stats(pool_log(rig.pool));

	ck_assert_uint_eq(rig_puts(&rig), 2 * recording.puts);
	ck_assert_uint_gt(stats.counts.pages_written, 0);
	ck_assert_uint_eq(stats.used_bytes, 0);
	ck_assert_uint_eq(pool_stats(rig.pool).pages, 0);
	rig_close(&rig);
	recording_free(&recording);
}

START_TEST(a_missing_event_is_noticed)
{
	struct recording recording = recording_at_random(1, 50, 2000);
	size_t lost = 0;

	ck_assert_uint_eq(recording_sound_events(&recording), recording.count);
	while (recording.events[lost].kind != TRACE_SETTLE || !recording.events[lost].cached)
		lost++;
	recording.events[lost] = (struct trace_event){.kind = TRACE_LIMIT};
	ck_assert_uint_gt(recording_sound_events(&recording), lost);
	ck_assert_uint_lt(recording_sound_events(&recording), recording.count);
	recording_free(&recording);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("replay");
	TCase *tests = tcase_create("replay");

	tcase_set_timeout(tests, 60);
	tcase_add_test(tests, contents_differ_by_seed_and_length);
	tcase_add_loop_test(tests, pages_compress_to_their_recorded_length, 0, 4);
	tcase_add_test(tests, unchanged_pages_stay_unchanged);
	tcase_add_loop_test(tests, every_hold_is_released, 1, 5);
	tcase_add_test(tests, a_missing_event_is_noticed);
	suite_add_tcase(suite, tests);
	return suite;
}
