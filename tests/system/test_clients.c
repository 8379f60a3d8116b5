/* What can only be seen from outside a client: sharing, release, and running without FASS. */
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static struct daemon start(int method)
{
	return daemon_start((struct daemon_options){.budget = SCENARIO_BUDGET,
						    .evict = harness_method(method)});
}

/* Four processes each read 4 MiB and give it up again. Only what was still in RAM is written. */
START_TEST(fork_writes_no_shared_page_again)
{
	struct daemon daemon = start(_i);
	struct process client = daemon_pause_client(&daemon, "share_with_descendants");
	int64_t pages = HOLD_BYTES / getpagesize();
	int64_t pages_in = daemon_figure(&daemon, "paging.pages_in");
	int64_t programs = daemon_figure(&daemon, "flash.page_programs");

	process_resume(&client);
	process_await_pause(&client);
	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_in") - pages_in, 3 * pages);
	ck_assert_int_lt(daemon_figure(&daemon, "flash.page_programs"), programs + programs / 2);
	ck_assert_int_lt(daemon_figure(&daemon, "flash.used_bytes"), HOLD_BYTES);
	process_succeed(&client);
	daemon_await_empty(&daemon);
	daemon_stop(&daemon);
}

START_TEST(released_process_has_all_its_memory)
{
	struct daemon daemon = start(_i);
	struct process other = daemon_pause_client(&daemon, "hold");
	struct process client = daemon_pause_client(&daemon, "hold_until_released");
	struct process release = daemon_start_release(&daemon, &client);

	process_succeed(&release);
	process_succeed(&client);
	ck_assert_str_eq(client.err, "");
	ck_assert_int_gt(daemon_figure(&daemon, "memory.swapped_bytes"), HOLD_BYTES / 2);
	process_succeed(&other);
	daemon_stop(&daemon);
}

static int64_t shared_bytes(const struct process *process)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/status", process->pid);
	return strtoll(strchr(strstr(harness_read(path), "RssShmem:"), ':') + 1, NULL, 10) * 1024;
}

START_TEST(resting_process_keeps_one_page_of_its_channel)
{
	struct daemon daemon = start(_i);
	struct process client = daemon_pause_client(&daemon, "hold");
	unsigned waited_ms = 0;

	ck_assert_int_gt(daemon_figure(&daemon, "memory.swapped_bytes"), HOLD_BYTES / 2);
	while (shared_bytes(&client) > getpagesize())
		ck_assert_msg(harness_patient(&waited_ms), "the channel was never emptied");
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

START_TEST(remap_leaves_a_fortified_user_of_direct_io_alone)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.budget = SCENARIO_BUDGET, .evict = "remap"});
	struct process client = daemon_start_client(&daemon, _i ? "open64_directly_fortified"
								: "open_directly_fortified");

	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

static double seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/*
 * After half a second every child is charged in full. So only a child that is seen to be charged
 * before that proves anything, and on a busy machine it may take several children to see one.
 */
START_TEST(child_is_charged_for_the_pages_that_it_copies)
{
	struct daemon daemon = daemon_start((struct daemon_options){.budget = "64M"});
	struct process client = daemon_pause_client(&daemon, "child_rewrites_on_cue");
	bool was_early = false;

	for (int children = 0; children < 10 && !was_early; children++) {
		double forked_after = seconds();
		unsigned waited_ms = 0;

		daemon_await(&daemon, "clients", 1);
		process_resume(&client);
		process_await_pause(&client);
		while (daemon_figure(&daemon, "memory.resident_bytes") < 2 * (int64_t)HOLD_BYTES)
			ck_assert_msg(harness_patient(&waited_ms), "the child is never charged");
		was_early = seconds() - forked_after < 0.49;
		process_resume(&client);
		process_await_pause(&client);
	}
	ck_assert(was_early);
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

static const json_t *only_program(const struct daemon *daemon)
{
	const json_t *programs = json_object_get(daemon_report(daemon, WIRE_PS), "programs");

	ck_assert_uint_eq(json_array_size(programs), 1);
	return json_array_get(programs, 0);
}

START_TEST(log_and_ps_say_why_no_page_leaves)
{
	static const struct {
		const char *scenario, *cause;
		bool tells_program;
	} cases[] = {
		{"lose_the_agent", "another pid namespace", true},
		{"hold_under_a_bare_filter", "seccomp filter", false},
	};
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, cases[_i].scenario);
	const char *unevictable =
		json_string_value(json_object_get(only_program(&daemon), "obstacle"));
	struct process ps = process_run((struct command){
		.argv = ARGS(harness_path(HARNESS_FASSCTL), "ps", "--socket", daemon.socket)});

	ck_assert_msg(unevictable && strstr(unevictable, cases[_i].cause), "%s",
		      unevictable ?: "none");
	ck_assert_ptr_nonnull(strstr(ps.out, unevictable));
	process_await_message(&daemon.process, unevictable);
	process_succeed(&client);
	ck_assert_str_eq(client.err,
			 cases[_i].tells_program
				 ? harness_format("fass: %s gives up no more pages: %s\n",
						  client.name, unevictable)
				 : "");
	daemon_stop(&daemon);
}

START_TEST(child_says_why_it_has_no_agent)
{
	struct daemon daemon = start(0);
	struct process client = daemon_start_client(&daemon, "fork_without_descriptors");

	process_succeed(&client);
	ck_assert_ptr_nonnull(strstr(client.err, "the limit on descriptors is reached"));
	ck_assert_str_eq(strchr(client.err, '\n'), "\n");
	daemon_stop(&daemon);
}

START_TEST(log_and_ps_show_unmanaged_memory)
{
	struct daemon daemon = start(_i);
	struct process client = daemon_pause_client(&daemon, "hold_a_large_stack");
	const json_t *program = only_program(&daemon);

	ck_assert_int_gt(report_figure(program, "unmanaged_bytes"), OVERFLOW_BYTES - MIB);
	ck_assert_int_lt(report_figure(program, "unmanaged_bytes"), OVERFLOW_BYTES + 2 * MIB);
	ck_assert(json_is_null(json_object_get(program, "obstacle")));
	process_await_message(&daemon.process, "outside its budget: it lies in stacks");
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

/* The budget is no reason to speak here. */
START_TEST(log_says_why_a_program_is_mostly_unpaged)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.budget = "1G", .evict = harness_method(_i)});
	struct process client = daemon_pause_client(&daemon, "hold_shared_memory");

	process_await_message(&daemon.process, "is mostly unpaged");
	process_await_message(&daemon.process, "it is shared memory");
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

/* The scenario forks, to show that children do not repeat the warning. */
static void expect_unmanaged(struct command command, const char *cause)
{
	const char *const *forking =
		ARGS(harness_path(HARNESS_SCENARIO), "fork_in_a_chain", "--plain");

	command.argv = command.argv ?: forking;
	struct process client = process_start(command);

	process_succeed(&client);
	ck_assert_str_eq(client.out, "done\n");
	ck_assert_msg(strstr(client.err, "unmanaged") && strstr(client.err, cause), "%s",
		      client.err);
	ck_assert_str_eq(strchr(client.err, '\n'), "\n");
}

START_TEST(program_runs_on_without_a_daemon)
{
	const char *socket = harness_absolute("nobody.sock");

	expect_unmanaged((struct command){.socket = socket}, socket);
}

START_TEST(program_runs_on_with_a_wrong_budget)
{
	struct daemon daemon = start(0);

	expect_unmanaged((struct command){.socket = daemon.socket, .env = ARGS("FASS_BUDGET=lots")},
			 "FASS_BUDGET");
	expect_unmanaged((struct command){.socket = daemon.socket, .env = ARGS("FASS_BUDGET=32")},
			 "give a unit");
	daemon_stop(&daemon);
}

START_TEST(program_runs_on_outside_the_group)
{
	struct daemon daemon = start(0);

	ck_assert_int_eq(chown(daemon.socket, 0, 0), 0);
	expect_unmanaged((struct command){.socket = daemon.socket, .unprivileged = true}, "group");
	daemon_stop(&daemon);
}

START_TEST(program_runs_on_without_userfaultfd)
{
	struct daemon daemon = start(0);
	const char *const *argv = ARGS(harness_path(HARNESS_SCENARIO), "exec_without_userfaultfd");

	expect_unmanaged((struct command){.argv = argv, .socket = daemon.socket}, "userfaultfd");
	daemon_stop(&daemon);
}

START_TEST(program_runs_on_under_its_parents_filter)
{
	struct daemon daemon = start(0);
	const char *const *argv = ARGS(harness_path(HARNESS_SCENARIO), "exec_without_sockets");

	expect_unmanaged((struct command){.argv = argv, .socket = daemon.socket}, "seccomp");
	daemon_stop(&daemon);
}

/* It has no daemon, and neither has the program that it execs, which must not even look for one. */
START_TEST(filter_is_passed_on_without_a_daemon)
{
	struct process client = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_SCENARIO), "exec_without_sockets"),
		.socket = harness_absolute("nobody.sock")});

	process_succeed(&client);
	ck_assert_str_eq(client.out, "done\n");
}

START_TEST(poller_says_why_it_cannot_attach)
{
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, "map_raw_without_descriptors");

	process_await_message(&client, "runs unmanaged");
	process_succeed(&client);
	daemon_stop(&daemon);
}

START_TEST(library_explains_a_missing_daemon)
{
	struct process client = process_start((struct command){
		.argv = ARGS(harness_format("%s-static", harness_path(HARNESS_SCENARIO)),
			     "missing_daemon_is_explained"),
		.env = ARGS("FASS_SOCKET=nobody.sock"),
	});

	process_succeed(&client);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("clients");
	TCase *served = harness_case(suite, "served", 60);
	TCase *unmanaged = harness_case(suite, "unmanaged", 60);

	tcase_add_loop_test(served, fork_writes_no_shared_page_again, 0, harness_method_count());
	tcase_add_loop_test(served, released_process_has_all_its_memory, 0, harness_method_count());
	tcase_add_loop_test(served, resting_process_keeps_one_page_of_its_channel, 0,
			    harness_method_count());
	tcase_add_loop_test(served, remap_leaves_a_fortified_user_of_direct_io_alone, 0, 2);
	tcase_add_test(served, child_says_why_it_has_no_agent);
	tcase_add_test(served, child_is_charged_for_the_pages_that_it_copies);
	tcase_add_loop_test(served, log_and_ps_say_why_no_page_leaves, 0, 2);
	tcase_add_loop_test(served, log_and_ps_show_unmanaged_memory, 0, harness_method_count());
	tcase_add_loop_test(served, log_says_why_a_program_is_mostly_unpaged, 0,
			    harness_method_count());
	tcase_add_test(unmanaged, program_runs_on_without_a_daemon);
	tcase_add_test(unmanaged, program_runs_on_with_a_wrong_budget);
	tcase_add_test(unmanaged, program_runs_on_outside_the_group);
	tcase_add_test(unmanaged, program_runs_on_without_userfaultfd);
	tcase_add_test(unmanaged, program_runs_on_under_its_parents_filter);
	tcase_add_test(unmanaged, filter_is_passed_on_without_a_daemon);
	tcase_add_test(unmanaged, poller_says_why_it_cannot_attach);
	tcase_add_test(unmanaged, library_explains_a_missing_daemon);
	return suite;
}
