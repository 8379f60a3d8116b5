/*
 * A daemon that dies, stalls or is restarted costs its programs only a pause.
 *
 *   FASS_TEST_KILLS   how many kills the real programs go through, with each method [60]
 *   FASS_TEST_SEED    repeats their moments
 */
#include "fassd/mode/holdings.h"
#include "fassd/pager/events.h"
#include "fassd/pager/pagemap.h"
#include "tests/system/harness/daemon.h"
#include "tests/system/harness/workload.h"
#include "tests/system/scenario/driven.h"

#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

/* Between them they raise every kind of event and request. */
static const char *const scenarios[] = {
	"allocate_small_blocks",
	"static_data_is_paged",
	"hints_lose_nothing",
	"discard",
	"remap_over_live_pages",
	"remap_and_shrink",
	"refused_munmap",
	"wipe_on_fork",
	"fork_in_a_chain",
	"raw_fork_and_write_on_both_sides",
	"threads_fork_and_map",
	"exec_while_paging",
	"own_userfaultfd_gets_an_unused_range",
	"thread_on_a_managed_stack_is_joined",
	"drop_root_and_fork",
	"change_root",
	"filter_and_fork",
};

static struct daemon start(int method)
{
	return daemon_start((struct daemon_options){.budget = SCENARIO_BUDGET,
						    .evict = harness_method(method)});
}

static size_t count_descriptors(const struct daemon *daemon)
{
	const int connection = wire_connect(daemon->socket);
	struct wire_reply reply;
	glob_t found;

	/* By this answer, it has closed the connections that came before. */
	wire_call(connection, (struct wire_request){.op = WIRE_USAGE}, &reply,
		  &(struct wire_fds){0});
	ck_assert_int_eq(glob(harness_format("/proc/%d/fd/*",
					     (pid_t)daemon_figure(daemon, "daemon.keeper_pid")),
			      0, NULL, &found),
			 0);
	close(connection);
	globfree(&found);
	return found.gl_pathc;
}

static void expect_no_loss_and_no_leak(const struct daemon *daemon, size_t descriptors)
{
	unsigned waited_ms = 0;

	daemon_await_empty(daemon);
	ck_assert_int_eq(daemon_figure(daemon, "memory.pool_bytes"), 0);
	ck_assert_int_eq(daemon_figure(daemon, "processes_killed"), 0);
	ck_assert_int_eq(daemon_figure(daemon, "flash.illegal_uses"), 0);
	ck_assert_int_gt(daemon_figure(daemon, "flash.page_reads"), 100);
	while (count_descriptors(daemon) > descriptors)
		ck_assert_msg(harness_patient(&waited_ms), "descriptors have leaked");
}

START_TEST(a_kill_at_every_point_costs_nothing)
{
	struct daemon daemon = start(_i);
	const size_t descriptors = count_descriptors(&daemon);

	daemon_stop(&daemon);
	daemon = daemon_start((struct daemon_options){
		.program = harness_path(HARNESS_MORTAL),
		.device = "sim,size=8M",
		.budget = SCENARIO_BUDGET,
		.evict = harness_method(_i),
	});
	for (size_t at = 0; at < ARRAY_SIZE(scenarios); at++) {
		struct process client = daemon_start_client(&daemon, scenarios[at]);

		daemon_finish_client(&client);
	}
	expect_no_loss_and_no_leak(&daemon, descriptors);
	ck_assert_int_gt(daemon_figure(&daemon, "daemon.takeovers"), 500);
	ck_assert_int_gt(daemon_figure(&daemon, "flash.block_erases"), 0);
	daemon_stop(&daemon);
}

/* One in four hits the keeper. Returns once a successor serves. */
static void kill_either(const struct daemon *daemon)
{
	const int64_t takeovers = daemon_figure(daemon, "daemon.takeovers");
	const char *victim = random() % 4 ? "daemon.pid" : "daemon.keeper_pid";

	ck_assert_int_eq(kill((pid_t)daemon_figure(daemon, victim), SIGKILL), 0);
	daemon_await(daemon, "daemon.takeovers", takeovers + 1);
}

START_TEST(real_programs_outlast_random_kills)
{
	static const enum workload workloads[] = {WORKLOAD_SQLITE, WORKLOAD_GXX, WORKLOAD_PYTHON};
	const int seed = runner_number("FASS_TEST_SEED", (int)(time(NULL) % 100000));
	const int wanted = runner_number("FASS_TEST_KILLS", 60);
	struct daemon daemon = daemon_start(
		(struct daemon_options){.budget = "200M", .evict = harness_method(_i)});
	const size_t descriptors = count_descriptors(&daemon);
	struct process churner = process_start(
		(struct command){.argv = ARGS(harness_path(HARNESS_SCENARIO), "churn"),
				 .env = ARGS("FASS_BUDGET=" SCENARIO_BUDGET),
				 .socket = daemon.socket});
	int kills = 0;

	fprintf(stderr, "FASS_TEST_SEED=%d\n", seed);
	srandom((unsigned)seed);
	process_await_pause(&churner);
	process_resume(&churner);
	for (size_t at = 0; at < ARRAY_SIZE(workloads); at++) {
		const enum workload workload = workloads[at];
		const int until = wanted * (int)(at + 1) / (int)ARRAY_SIZE(workloads);

		do {
			struct process process = process_start((struct command){
				.argv = workload_argv(workload),
				.env = ARGS(harness_format("FASS_BUDGET=%dM",
							   3 * workload_budget_mib(workload))),
				.socket = daemon.socket});

			for (; kills < until && workload_is_busy(&process); kills++) {
				usleep((useconds_t)random() % (100000U >> random() % 8));
				kill_either(&daemon);
			}
			workload_finish(workload, &process);
		} while (kills < until);
	}
	daemon_finish_client(&churner);
	expect_no_loss_and_no_leak(&daemon, descriptors);
	daemon_stop_after_keeper(&daemon);
}

static struct process ask(const struct daemon *daemon, const char *const *words)
{
	return process_run(
		(struct command){.argv = ARGS(harness_path(HARNESS_FASSCTL)),
				 .more = words,
				 .env = ARGS(harness_format("FASS_SOCKET=%s", daemon->socket))});
}

static const char *name_of(pid_t pid)
{
	return harness_read(harness_format("/proc/%d/comm", pid));
}

START_TEST(a_restart_keeps_pages_budgets_and_counters)
{
	struct daemon daemon = start(_i);
	struct process family = daemon_pause_client(&daemon, "hold_in_descendants");
	struct process client = daemon_pause_client(&daemon, "hold");
	const char *pid = harness_format("%d", client.pid);

	ck_assert_int_eq(ask(&daemon, ARGS("budget", "9M")).status, 0);
	ck_assert_int_eq(ask(&daemon, ARGS("budget", "3M", "--pid", pid)).status, 0);

	const int64_t pages_out = daemon_figure(&daemon, "paging.pages_out");
	const int64_t clients = daemon_figure(&daemon, "clients");
	const pid_t before = daemon_serving_pid(&daemon);

	ck_assert_int_eq(ask(&daemon, ARGS("restart")).status, 0);
	ck_assert_int_ne(daemon_figure(&daemon, "daemon.pid"), before);
	ck_assert_int_eq(daemon_figure(&daemon, "daemon.keeper_pid"), daemon.process.pid);
	ck_assert_str_eq(name_of(daemon.process.pid), "fassd\n");
	ck_assert_str_eq(name_of(daemon_serving_pid(&daemon)), "fass-daemon\n");
	ck_assert_int_ge(daemon_figure(&daemon, "memory.swapped_bytes"), HOLD_BYTES);
	ck_assert_int_ge(daemon_figure(&daemon, "paging.pages_out"), pages_out);
	ck_assert_int_eq(daemon_figure(&daemon, "clients"), clients);
	ck_assert_int_eq(daemon_figure(&daemon, "memory.budget_bytes"), 9 * MIB);
	ck_assert_ptr_nonnull(strstr(ask(&daemon, ARGS("budget", "--pid", pid)).out, "3.0 MiB"));
	daemon_finish_client(&family);
	daemon_finish_client(&client);
	daemon_stop(&daemon);
}

START_TEST(a_restart_refuses_another_protocol)
{
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, "hold");

	programs_record(daemon_map_state(&daemon))->wire_version++;

	const struct process restart = ask(&daemon, ARGS("restart"));

	ck_assert_int_eq(restart.status, 1);
	ck_assert_msg(strstr(restart.err, "libfass") && strstr(restart.err, "serves on"), "%s",
		      restart.err);
	ck_assert_int_eq(daemon_figure(&daemon, "daemon.takeovers"), 0);
	daemon_stop(&daemon);
	daemon_finish_client(&client);
}

START_TEST(a_daemon_that_stalls_is_replaced)
{
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, "hold");

	ck_assert_int_eq(kill(daemon_serving_pid(&daemon), SIGSTOP), 0);
	daemon_finish_client(&client);
	ck_assert_int_eq(daemon_count_in_log(&daemon, "had stalled"), 1);
	daemon_stop(&daemon);
}

/* The table is as full as the daemon can make it. _i chooses who dies. */
START_TEST(a_full_table_of_descriptors_stops_no_takeover)
{
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, "hold");
	const pid_t both[] = {daemon_serving_pid(&daemon), daemon.process.pid};
	struct rlimit limit;
	unsigned waited_ms = 0;

	ck_assert_int_eq(prlimit(both[0], RLIMIT_NOFILE, NULL, &limit), 0);

	const rlim_t used = count_descriptors(&daemon) - 1;
	const rlim_t most = used + limit.rlim_max - limit.rlim_cur;

	ck_assert_int_eq(prlimit(both[0], RLIMIT_NOFILE, &(struct rlimit){used, most}, NULL), 0);
	ck_assert_int_eq(prlimit(both[1], RLIMIT_NOFILE, &(struct rlimit){most, most}, NULL), 0);

	const struct state *state = daemon_map_state(&daemon);

	ck_assert_int_eq(kill(both[_i], SIGKILL), 0);
	while (state->takeovers == 0)
		ck_assert(harness_patient(&waited_ms));
	daemon_finish_client(&client);
	ck_assert_int_eq(kill(state->keeper_pid, SIGTERM), 0);
}

START_TEST(a_stop_goes_on_after_a_kill)
{
	struct daemon daemon = start(0);
	struct process client = daemon_pause_client(&daemon, "hold");
	const pid_t serving = daemon_serving_pid(&daemon);
	unsigned waited_ms = 0;

	ck_assert_int_eq(kill(serving, SIGSTOP), 0);
	ck_assert_int_eq(kill(daemon.process.pid, SIGTERM), 0);
	for (const struct state *state = daemon_map_state(&daemon); !state->is_stopping;)
		ck_assert(harness_patient(&waited_ms));
	ck_assert_int_eq(kill(serving, SIGKILL), 0);
	process_succeed(&daemon.process);
	daemon_finish_client(&client);
}

START_TEST(a_private_daemon_is_replaced_too)
{
	const char *script =
		harness_format("figure() { '%s' stats --json | jq .$1; }; '%s' 24 50000 & "
			       "until [ $(figure flash.page_reads) -gt 0 ]; do :; done; "
			       "kill -KILL $(figure daemon.pid); wait $!",
			       harness_path(HARNESS_FASSCTL), harness_path(HARNESS_HOG));
	struct process run = workload_start_private(ARGS("sh", "-c", script), "sim,size=64M", 8,
						    harness_method(0));

	workload_finish(WORKLOAD_HOG, &run);
	ck_assert_int_eq(report_figure(workload_report(), "daemon.takeovers"), 1);
}

/* A change here needs a new STATE_VERSION, and a successor that converts the old one. */
START_TEST(the_state_has_the_layout_of_version_1)
{
	ck_assert_int_eq(STATE_VERSION, 1);
	if (sizeof(long) < 8)
		return;
	ck_assert_int_eq(sizeof(struct programs_record), 376);
	ck_assert_int_eq(sizeof(struct ledger), 2400);
	ck_assert_int_eq(sizeof(struct ledger_entry), 448);
	ck_assert_int_eq(sizeof(struct desk_entry), 104);
	ck_assert_int_eq(sizeof(struct leaf), 416);
	ck_assert_int_eq(sizeof(struct filed_range), 24);
	ck_assert_int_eq(sizeof(struct filed_event), 56);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("takeover");
	TCase *points = harness_case(suite, "points", 240);
	TCase *moments = harness_case(suite, "moments", 120 + runner_number("FASS_TEST_KILLS", 60));
	TCase *tests = harness_case(suite, "takeover", 60);
	const int methods = harness_method_count();

	tcase_add_loop_test(points, a_kill_at_every_point_costs_nothing, 0, methods);
	tcase_add_loop_test(moments, real_programs_outlast_random_kills, 0, methods);
	tcase_add_loop_test(tests, a_restart_keeps_pages_budgets_and_counters, 0, methods);
	tcase_add_test(tests, a_restart_refuses_another_protocol);
	tcase_add_test(tests, a_daemon_that_stalls_is_replaced);
	tcase_add_loop_test(tests, a_full_table_of_descriptors_stops_no_takeover, 0, 2);
	tcase_add_test(tests, a_stop_goes_on_after_a_kill);
	tcase_add_test(tests, a_private_daemon_is_replaced_too);
	tcase_add_test(tests, the_state_has_the_layout_of_version_1);
	return suite;
}
