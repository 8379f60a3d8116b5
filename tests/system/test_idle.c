/* idle-after, with mode = programs. */
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <unistd.h>

static int64_t pages_in(size_t bytes)
{
	return (int64_t)(bytes / (size_t)getpagesize());
}

static struct daemon start_daemon(int method, const char *pool)
{
	return daemon_start((struct daemon_options){
		.budget = "100M",
		.evict = harness_method(method),
		.settings = ARGS("idle-after=1s", "log-level=debug", pool),
	});
}

START_TEST(unused_pages_go_to_flash_once_and_the_rest_stay)
{
	struct daemon daemon = start_daemon(0, "pool=auto");
	struct process client = daemon_pause_client(&daemon, "hot_and_cold");
	int64_t cold = pages_in(COLD_BYTES), hot = pages_in(HOT_BYTES);

	/* The pages in use have had their trials of rounds 1 and 4, and the next is in round 16. */
	process_await_message(&daemon.process, "idle-after: round 6 ");

	int64_t pages_out = daemon_figure(&daemon, "paging.pages_out");
	int64_t written = daemon_figure(&daemon, "paging.pages_written");

	ck_assert_int_ge(written, cold * 15 / 16);
	ck_assert_int_lt(written, cold + hot / 2);
	ck_assert_int_lt(daemon_figure(&daemon, "memory.resident_bytes"), 3 * HOT_BYTES / 2);
	ck_assert_int_lt(daemon_figure(&daemon, "memory.pool_bytes"), HOT_BYTES / 8);
	process_await_message(&daemon.process, "idle-after: round 9 ");
	ck_assert_int_lt(daemon_figure(&daemon, "paging.pages_out"), pages_out + hot / 8);

	/* Now it sleeps, so nothing waits for round 16, and then the rounds end. */
	process_resume(&client);
	process_await_pause(&client);
	process_await_message(&daemon.process, "has nothing to do");
	ck_assert_int_eq(daemon_count_in_log(&daemon, "idle-after: round 16 "), 0);
	ck_assert_int_eq(daemon_figure(&daemon, "memory.resident_bytes"), 0);
	ck_assert_int_ge(daemon_figure(&daemon, "paging.pages_written"), written + hot * 15 / 16);
	daemon_finish_client(&client);
	ck_assert_int_gt(daemon_figure(&daemon, "flash.page_reads"), cold / 2);
	daemon_stop(&daemon);
}

/* The pool takes 1 MiB, so two rounds can write no more than twice that. */
START_TEST(a_small_pool_is_not_made_to_overflow)
{
	struct daemon daemon = start_daemon(0, "pool=1%");
	struct process client = daemon_pause_client(&daemon, "hot_and_cold");

	process_await_message(&daemon.process, "idle-after: round 3 ");
	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_out"), 100);
	ck_assert_int_lt(daemon_figure(&daemon, "paging.pages_written"), pages_in(3 * MIB));
	process_resume(&client);
	process_await_pause(&client);
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

START_TEST(pages_that_a_fork_has_shared_stay)
{
	struct daemon daemon = start_daemon(0, "pool=auto");
	struct process client = daemon_pause_client(&daemon, "sleeping_pair");

	process_await_message(&daemon.process, "has nothing to do");
	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_written"),
			 pages_in(HOT_BYTES) * 15 / 16);
	ck_assert_int_lt(daemon_figure(&daemon, "paging.pages_written"), pages_in(2 * HOT_BYTES));
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

/* The rounds evict beside forks and unmaps, and the scenario checks every page. */
START_TEST(rounds_harm_no_busy_program)
{
	struct daemon daemon = start_daemon(_i, "pool=auto");
	struct process client = daemon_pause_client(&daemon, "churn");

	process_await_message(&daemon.process, "idle-after: round 3 ");
	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_in"), 0);
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

/* The pool could hold all of it. */
START_TEST(auto_sends_cold_pages_on_when_room_is_wanted)
{
	struct daemon daemon = daemon_start((struct daemon_options){
		.budget = "2M", .evict = harness_method(0), .settings = ARGS("pool=50%")});
	struct process client = daemon_pause_client(&daemon, "grow_slowly");

	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_out"), pages_in(COLD_BYTES) / 2);
	ck_assert_int_eq(daemon_figure(&daemon, "paging.pages_written"), 0);
	while (daemon_figure(&daemon, "paging.pages_written") < pages_in(COLD_BYTES) / 2)
		usleep(200000);
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("idle");
	TCase *tests = harness_case(suite, "idle", 60);

	tcase_add_test(tests, unused_pages_go_to_flash_once_and_the_rest_stay);
	tcase_add_test(tests, a_small_pool_is_not_made_to_overflow);
	tcase_add_test(tests, pages_that_a_fork_has_shared_stay);
	tcase_add_test(tests, auto_sends_cold_pages_on_when_room_is_wanted);
	tcase_add_loop_test(tests, rounds_harm_no_busy_program, 0, harness_method_count());
	return suite;
}
