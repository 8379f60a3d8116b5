/* What a log records, and what the reader makes of good and bad files. */
#include "bench/replay/playback.h"
#include "tests/unit/flashlog/rig.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* What record() does, and what the kept sample holds. */
static const struct trace_event expected[] = {
	{.kind = TRACE_LIMIT, .limit_bytes = 2048},
	{.kind = TRACE_PUT,
	 .handle = 1,
	 .compressed_bytes = 4096,
	 .hint = {.group = 1, .warm = true}},
	{.kind = TRACE_SHARE, .handle = 1, .hold = POOL_NEED},
	{.kind = TRACE_SETTLE, .handle = 1, .cached = true},
	{.kind = TRACE_SHARE, .handle = 1, .hold = POOL_CACHE},
	{.kind = TRACE_PUT,
	 .handle = 1,
	 .kept = 1,
	 .content = TRACE_UNCHANGED,
	 .compressed_bytes = 4096},
	{.kind = TRACE_PUT, .handle = 2, .kept = 1, .content = TRACE_REPEATED},
	{.kind = TRACE_SETTLE, .handle = 2},
	{.kind = TRACE_RELEASE, .handle = 1, .hold = POOL_NEED},
};

static void record(void)
{
	struct content content = {1, NOISE};

	rig.config.trace_path = "trace";
	rig_open("sim,size=4M");
	pool_limit(rig.pool, 1025);

	struct pool_hint hint = {.group = pool_group_new(rig.pool), .warm = true};
	handle_id handle = rig_put_hinted(content, HANDLE_NONE, hint);

	hint = (struct pool_hint){0};
	pool_share(rig.pool, handle, POOL_NEED);
	pool_settle(rig.pool, handle);
	pool_share(rig.pool, handle, POOL_CACHE);
	rig_put_hinted(content, handle, hint);
	pool_settle(rig.pool, rig_put_hinted((struct content){0, 0}, handle, hint));
	pool_release(rig.pool, handle, POOL_NEED);
	rig_close();
}

static bool is_same(const struct trace_event *a, const struct trace_event *b)
{
	return a->kind == b->kind && a->handle == b->handle && a->kept == b->kept &&
	       a->content == b->content && a->compressed_bytes == b->compressed_bytes &&
	       a->hint.group == b->hint.group && a->hint.warm == b->hint.warm &&
	       a->hold == b->hold && a->cached == b->cached && a->limit_bytes == b->limit_bytes;
}

/* Returns the number of events, or an error. */
static int read_back(const char *path, struct error *error)
{
	struct playback trace;
	struct trace_event event;
	size_t count = 0;
	int status = playback_open(&trace, path, error);

	if (status < 0)
		return status;
	REQUIRE(trace.page_bytes == 4096);
	while ((status = playback_read(&trace, &event, error)) > 0)
		REQUIRE(count < ARRAY_SIZE(expected) && is_same(&event, &expected[count++]));
	playback_close(&trace);
	return status < 0 ? status : (int)count;
}

START_TEST(every_call_is_recorded)
{
	struct error error;

	record();
	ck_assert_int_eq(read_back("trace", &error), ARRAY_SIZE(expected));
	ck_assert_int_eq(truncate("trace", 16 * ARRAY_SIZE(expected) + 5), 0);
	ck_assert_int_eq(read_back("trace", &error), ARRAY_SIZE(expected) - 1);
}

START_TEST(a_trace_of_version_1_opens)
{
	struct error error;

	ck_assert_int_eq(read_back(SAMPLES "/v1.trace", &error), ARRAY_SIZE(expected));
}

START_TEST(a_wrong_file_is_refused_in_words)
{
	static const struct {
		long offset;
		int byte;
		const char *words;
	} cases[] = {
		{0, 'X', "not a FASS trace"},  {8, 2, "version 2"},
		{13, 0, "damaged header"},     {32, 9, "damaged at byte 32"},
		{39, 0xff, "damaged at byte"}, {46, 1, "damaged at byte"},
	};
	struct error error;

	record();

	FILE *file = fopen("trace", "r+");

	REQUIRE(file && fseek(file, cases[_i].offset, SEEK_SET) == 0);
	fputc(cases[_i].byte, file);
	fclose(file);
	ck_assert_int_lt(read_back("trace", &error), 0);
	ck_assert_msg(strstr(error.text, cases[_i].words), "%s", error.text);
}

START_TEST(a_trace_that_cannot_be_made_stops_the_start)
{
	struct error error;

	rig.config.trace_path = _i ? "." : "missing/trace";
	rig_open_chip("sim,size=4M");
	ck_assert_int_eq(rig_try(&error), _i ? -EINVAL : -ENOENT);
	ck_assert_ptr_nonnull(strstr(error.text, _i ? "regular file" : "missing/trace"));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("trace");
	TCase *tests = rig_case(suite, "trace");

	tcase_add_test(tests, every_call_is_recorded);
	tcase_add_test(tests, a_trace_of_version_1_opens);
	tcase_add_loop_test(tests, a_wrong_file_is_refused_in_words, 0, 6);
	tcase_add_loop_test(tests, a_trace_that_cannot_be_made_stops_the_start, 0, 2);
	return suite;
}
