/* A program's agent is stopped in the middle of an eviction, as by a signal or a debugger. */
#include "common/uffd.h"
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

/* Batches that go through before the one that is held up. */
#define EARLIER_BATCHES 3

struct stall {
	struct daemon daemon;
	struct process client;
	pid_t agent;
	struct __ptrace_syscall_info take; /* the call at which it was stopped */
};

static void trace(enum __ptrace_request request, pid_t thread)
{
	ck_assert_msg(ptrace(request, thread, NULL, NULL) == 0, "ptrace: %m");
}

/* Lets the thread run until it enters or leaves a system call. */
static struct __ptrace_syscall_info step(pid_t thread)
{
	struct __ptrace_syscall_info call;

	trace(PTRACE_SYSCALL, thread);
	ck_assert_int_eq(waitpid(thread, NULL, __WALL), thread);
	ck_assert_int_gt(ptrace(PTRACE_GET_SYSCALL_INFO, thread, sizeof(call), &call), 0);
	return call;
}

static bool is_about_to_take(struct __ptrace_syscall_info call)
{
	return call.op == PTRACE_SYSCALL_INFO_ENTRY &&
	       (call.entry.nr == SYS_mremap ||
		(call.entry.nr == SYS_ioctl && (uint32_t)call.entry.args[1] == UFFDIO_MOVE));
}

static bool is_about_to_arm(struct __ptrace_syscall_info call)
{
	return call.op == PTRACE_SYSCALL_INFO_ENTRY && call.entry.args[1] == F_SETFL &&
	       call.entry.args[2] == (O_NONBLOCK | O_ASYNC);
}

/* The budget is ample, so the scenario's MADV_PAGEOUT makes the only batches. */
static struct stall stall_start(const char *evict, const char *scenario, bool has_taken_pages)
{
	struct stall stall = {
		.daemon = daemon_start((struct daemon_options){.budget = "64M", .evict = evict})};

	stall.client = daemon_pause_client(&stall.daemon, scenario);
	stall.agent = process_stop_thread(&stall.client, "fass-agent");
	process_resume(&stall.client);
	for (int batches = 0; batches <= EARLIER_BATCHES;)
		batches += is_about_to_take(stall.take = step(stall.agent));
	if (has_taken_pages)
		step(stall.agent);
	ck_assert_int_gt(daemon_figure(&stall.daemon, "memory.swapped_bytes"), 0);
	return stall;
}

/* The same for a `_during_page_out` scenario, which has done its deed when this returns. */
static struct stall stall_and_act(const char *evict, const char *scenario, bool has_taken_pages)
{
	struct stall stall = stall_start(evict, scenario, has_taken_pages);

	process_await_pause(&stall.client);
	process_resume(&stall.client);
	process_await_pause(&stall.client);
	return stall;
}

START_TEST(sigterm_lets_others_go_and_says_what_it_waits_for)
{
	struct stall stall = stall_start(harness_method(_i / 2), "page_out_on_cue", _i % 2);
	struct process other = daemon_pause_client(&stall.daemon, "page_out_on_cue");

	process_resume(&other);
	process_await_pause(&other);
	ck_assert_int_gt(daemon_figure(&stall.daemon, "memory.swapped_bytes"), HOLD_BYTES);
	ck_assert_int_eq(kill(stall.daemon.process.pid, SIGTERM), 0);
	process_await_message(&stall.daemon.process,
			      harness_format("pid %d cannot be let go yet", stall.client.pid));
	daemon_await(&stall.daemon, "clients", 1);
	daemon_finish_client(&other);
	trace(PTRACE_DETACH, stall.agent);
	process_succeed(&stall.daemon.process);
	daemon_finish_client(&stall.client);
}

START_TEST(release_says_why_it_has_to_wait)
{
	struct stall stall = stall_start(harness_method(_i), "page_out_on_cue", true);

	for (int attempt = 0; attempt < 2; attempt++) {
		struct process release = daemon_start_release(&stall.daemon, &stall.client);

		process_finish(&release);
		ck_assert_int_eq(release.status, 1);
		ck_assert_ptr_nonnull(strstr(release.err, "cannot be let go yet"));
	}
	ck_assert_int_eq(daemon_count_in_log(&stall.daemon, "cannot be let go yet"), 1);
	trace(PTRACE_DETACH, stall.agent);
	daemon_await_empty(&stall.daemon);
	daemon_finish_client(&stall.client);
	daemon_stop(&stall.daemon);
}

/* A thread cannot stop until its event is read, so a stop of the whole process would never end. */
START_TEST(unmap_does_not_wait_for_the_agent)
{
	struct stall stall = stall_and_act("move", "replace_during_page_out", _i);

	trace(PTRACE_DETACH, stall.agent);
	daemon_finish_client(&stall.client);
	daemon_stop(&stall.daemon);
}

/* More of them than the daemon can note. */
START_TEST(endless_events_do_no_harm)
{
	struct stall stall = stall_and_act("move", "discard_during_page_out", true);

	/* The daemon says this two seconds after it has begun to read them. */
	ck_assert_int_eq(kill(stall.daemon.process.pid, SIGTERM), 0);
	process_await_message(&stall.daemon.process, "cannot be let go yet");
	trace(PTRACE_DETACH, stall.agent);
	daemon_finish_client(&stall.client);
	process_succeed(&stall.daemon.process);
}

/* The tracer waits for the page, and the agent that has it for the tracer. */
START_TEST(tracer_reads_pages_that_the_agent_holds)
{
	static size_t words[HOLD_BYTES / sizeof(size_t)];
	bool with_event = _i == harness_method_count();
	struct iovec to = {words, sizeof(words)}, from = {.iov_len = sizeof(words)};

	if (with_event)
		setenv("DISCARD", "1", 1);

	struct stall stall =
		stall_and_act(harness_method(with_event ? 0 : _i), "show_and_page_out", true);

	from.iov_base = (void *)(uintptr_t)strtoull(harness_read("address"), NULL, 16);
	ck_assert_int_eq(process_vm_readv(stall.client.pid, &to, 1, &from, 1, 0), sizeof(words));
	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		if (words[i] != i)
			ck_abort_msg("word %zu is %zu", i, words[i]);
	process_resume(&stall.client);
	process_await_pause(&stall.client);
	trace(PTRACE_DETACH, stall.agent);
	daemon_finish_client(&stall.client);
	daemon_stop(&stall.daemon);
}

/* Up to Linux 6.12 the call unmaps its destination before it fails, and the program maps that. */
START_TEST(failed_remap_harms_no_mapping)
{
	struct stall stall = stall_and_act("remap", "split_during_page_out", false);
	FILE *file = fopen("address", "we");

	ck_assert_int_eq(step(stall.agent).exit.rval, -EFAULT);
	fprintf(file, "%#llx", (unsigned long long)stall.take.entry.args[4]);
	fclose(file);
	process_resume(&stall.client);
	process_await_pause(&stall.client);
	trace(PTRACE_DETACH, stall.agent);
	daemon_finish_client(&stall.client);
	daemon_stop(&stall.daemon);
}

static bool is_in_futex(pid_t thread)
{
	char *call = harness_read(harness_format("/proc/%d/syscall", thread));

	return strtol(call, NULL, 10) == SYS_futex;
}

START_TEST(child_of_a_raw_fork_outlives_its_parent)
{
	static const char *const scenarios[] = {"fork_and_exit_during_page_out",
						"fork_and_quit_during_page_out",
						"fork_and_quick_exit_during_page_out"};
	struct stall stall = stall_and_act(harness_method(_i / 3), scenarios[_i % 3], true);
	unsigned waited_ms = 0;

	while (!is_in_futex(stall.client.pid))
		ck_assert_msg(harness_patient(&waited_ms), "the parent did not wait for its agent");
	trace(PTRACE_DETACH, stall.agent);
	daemon_finish_client(&stall.client);
	daemon_stop(&stall.daemon);
}

START_TEST(keeper_names_the_program_whose_agent_is_at_work)
{
	struct stall stall = stall_start(harness_method(_i), "page_out_on_cue", false);

	daemon_kill_for_good(&stall.daemon);
	process_await_message(&stall.daemon.process,
			      harness_format("killing pid %d", stall.client.pid));
	ck_assert_int_eq(waitpid(stall.agent, NULL, __WALL), stall.agent);
	process_finish(&stall.client);
	ck_assert_int_eq(stall.client.status, 128 + SIGKILL);
}

/* Its mremap() would wait for ever. The two die after it has armed its kill pipe, or just before.
 */
START_TEST(kill_of_daemon_and_keeper_ends_an_agent_at_work)
{
	struct stall stall = stall_start("remap", "page_out_on_cue", false);
	bool is_armed = _i;

	while (!is_armed && !is_about_to_arm(step(stall.agent)))
		;
	daemon_kill_with_keeper(&stall.daemon);
	if (is_armed)
		ck_assert_int_eq(waitpid(stall.agent, NULL, __WALL), stall.agent);
	else
		trace(PTRACE_DETACH, stall.agent);
	process_finish(&stall.client);
	ck_assert_int_eq(stall.client.status, 128 + (is_armed ? SIGKILL : SIGBUS));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("stalled");
	TCase *stalled = harness_case(suite, "stalled", 40);
	const int methods = harness_method_count();

	tcase_add_loop_test(stalled, sigterm_lets_others_go_and_says_what_it_waits_for, 0,
			    2 * methods);
	tcase_add_loop_test(stalled, release_says_why_it_has_to_wait, 0, methods);
	tcase_add_loop_test(stalled, child_of_a_raw_fork_outlives_its_parent, 0, 3 * methods);
	tcase_add_loop_test(stalled, keeper_names_the_program_whose_agent_is_at_work, 0, methods);
	tcase_add_loop_test(stalled, kill_of_daemon_and_keeper_ends_an_agent_at_work, 0, 2);
	tcase_add_loop_test(stalled, tracer_reads_pages_that_the_agent_holds, 0, methods);
	tcase_add_test(stalled, failed_remap_harms_no_mapping);
	if (strcmp(harness_method(0), "move") == 0) {
		tcase_add_loop_test(stalled, tracer_reads_pages_that_the_agent_holds, methods,
				    methods + 1);
		tcase_add_loop_test(stalled, unmap_does_not_wait_for_the_agent, 0, 2);
		tcase_add_test(stalled, endless_events_do_no_harm);
	}
	return suite;
}
