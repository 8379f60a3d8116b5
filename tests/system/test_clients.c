/* What can only be seen from outside a client: sharing, release, and running without FASS. */
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <string.h>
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

START_TEST(remap_leaves_a_fortified_user_of_direct_io_alone)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.budget = SCENARIO_BUDGET, .evict = "remap"});
	struct process client = daemon_start_client(&daemon, _i ? "open64_directly_fortified"
								: "open_directly_fortified");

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
	tcase_add_loop_test(served, remap_leaves_a_fortified_user_of_direct_io_alone, 0, 2);
	tcase_add_test(unmanaged, program_runs_on_without_a_daemon);
	tcase_add_test(unmanaged, program_runs_on_with_a_wrong_budget);
	tcase_add_test(unmanaged, program_runs_on_outside_the_group);
	tcase_add_test(unmanaged, program_runs_on_without_userfaultfd);
	tcase_add_test(unmanaged, library_explains_a_missing_daemon);
	return suite;
}
