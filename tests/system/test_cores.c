/* The daemon's compression thread: there with a second core, and never needed. */
#include "tests/system/harness/impostor.h"
#include "tests/system/scenario/driven.h"

#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <unistd.h>

/* Half of what the client holds. */
#define TIGHT_BUDGET "2M"

static struct daemon start(int method, const char *budget)
{
	return daemon_start(
		(struct daemon_options){.budget = budget, .evict = harness_method(method)});
}

static void page_out_and_in(struct daemon *daemon)
{
	struct process client = daemon_pause_client(daemon, "hold");

	process_succeed(&client);
	ck_assert_int_gt(daemon_figure(daemon, "paging.pages_in"), HOLD_BYTES / 2 / getpagesize());
	daemon_await_empty(daemon);
}

/* How often it has gone to sleep. */
static long count_sleeps(pid_t thread)
{
	static const char key[] = "\nvoluntary_ctxt_switches:";
	const char *line = strstr(harness_read(harness_format("/proc/%d/status", thread)), key);

	ck_assert_ptr_nonnull(line);
	return strtol(line + strlen(key), NULL, 10);
}

START_TEST(one_core_has_no_compression_thread)
{
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET((size_t)sched_getcpu(), &one);
	ck_assert_int_eq(sched_setaffinity(0, sizeof(one), &one), 0);

	struct daemon daemon = start(_i, TIGHT_BUDGET);

	ck_assert_int_eq(process_find_thread(&daemon.process, "fass-packer"), 0);
	page_out_and_in(&daemon);
	daemon_stop(&daemon);
}

START_TEST(compression_thread_is_woken_for_pages_that_leave)
{
	struct daemon daemon = start(_i, TIGHT_BUDGET);
	pid_t thread = process_find_thread(&daemon.process, "fass-packer");
	unsigned waited_ms = 0;

	ck_assert_int_gt(thread, 0);
	while (count_sleeps(thread) == 0)
		ck_assert(harness_patient(&waited_ms));

	long before = count_sleeps(thread);

	page_out_and_in(&daemon);
	while (count_sleeps(thread) == before)
		ck_assert(harness_patient(&waited_ms));
	daemon_stop(&daemon);
}

START_TEST(paging_goes_on_while_the_compression_thread_is_held_up)
{
	struct daemon daemon = start(_i, TIGHT_BUDGET);
	pid_t thread = process_stop_thread(&daemon.process, "fass-packer");

	page_out_and_in(&daemon);
	ck_assert_int_eq(ptrace(PTRACE_DETACH, thread, NULL, NULL), 0);
	page_out_and_in(&daemon);
	daemon_stop(&daemon);
}

/* After a lone fault, a few free pages call for a batch, but for no haste with its answer. */
START_TEST(answer_that_nobody_awaits_is_stored_without_the_compression_thread)
{
	struct daemon daemon = start(_i, "64M");
	pid_t thread = process_stop_thread(&daemon.process, "fass-packer");
	struct process client = daemon_pause_client(&daemon, "overflow");
	struct impostor impostor = impostor_connect(&daemon);
	unsigned waited_ms = 0;

	impostor_attach_without_agent(&impostor);
	impostor_fill(&impostor, (size_t)getpagesize());

	int64_t bytes = daemon_figure(&daemon, "memory.resident_bytes") + 8L * getpagesize();
	struct process budget = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_FASSCTL), "budget",
			     harness_format("%" PRId64, bytes)),
		.env = ARGS(harness_format("FASS_SOCKET=%s", daemon.socket)),
	});

	process_succeed(&budget);
	while (daemon_figure(&daemon, "paging.pages_out") == 0)
		ck_assert(harness_patient(&waited_ms));
	ck_assert_int_eq(ptrace(PTRACE_DETACH, thread, NULL, NULL), 0);
	kill(client.pid, SIGKILL);
	process_finish(&client);
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("cores");
	TCase *tests = harness_case(suite, "cores", 40);
	const int methods = harness_method_count();
	cpu_set_t cores;

	tcase_add_loop_test(tests, one_core_has_no_compression_thread, 0, methods);
	if (sched_getaffinity(0, sizeof(cores), &cores) == 0 && CPU_COUNT(&cores) > 1) {
		tcase_add_loop_test(tests, compression_thread_is_woken_for_pages_that_leave, 0,
				    methods);
		tcase_add_loop_test(tests, paging_goes_on_while_the_compression_thread_is_held_up,
				    0, methods);
		tcase_add_loop_test(
			tests, answer_that_nobody_awaits_is_stored_without_the_compression_thread,
			0, methods);
	}
	return suite;
}
