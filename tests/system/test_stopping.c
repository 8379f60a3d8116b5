/*
 * The daemon is asked to stop, or dies so that none can take over.
 *
 *   FASS_TEST_KILLS   at how many random moments each signal is sent [10]
 */
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Every daemon of a test has the same chip and socket, as its predecessor left them. */
static struct daemon start(int round)
{
	return daemon_start((struct daemon_options){
		.device = "sim:chip,size=16M",
		.budget = SCENARIO_BUDGET,
		.evict = harness_method(round % harness_method_count()),
	});
}

/* Returns once the client and all its descendants have ended, although nobody resumed them. */
static void expect_killed(const struct daemon *daemon, struct process *client)
{
	ck_assert_int_eq(fgetc(client->output), EOF);
	process_finish(client);
	ck_assert_ptr_null(strstr(client->err, "scenario:"));
	if (!strstr(client->err, "fass:"))
		process_await_message(&daemon->process, "killing pid");
}

START_TEST(sigterm_gives_every_page_back)
{
	static const char *const scenarios[] = {"hold_until_released", "hold_in_descendants",
						"raw_hold_in_descendants", "raw_hold_nothing"};
	struct daemon daemon = start(_i);
	struct process clients[ARRAY_SIZE(scenarios)];

	for (size_t i = 0; i < ARRAY_SIZE(clients); i++)
		clients[i] = daemon_pause_client(&daemon, scenarios[i]);
	ck_assert_int_gt(daemon_figure(&daemon, "flash.used_bytes"), HOLD_BYTES);
	daemon_stop(&daemon);
	ck_assert_int_eq(access(daemon.socket, F_OK), -1);
	for (size_t i = 0; i < ARRAY_SIZE(clients); i++)
		daemon_finish_client(&clients[i]);
}

/* With an ample budget no eviction is under way at the pause. test_stalled.c has the other case. */
START_TEST(sigterm_does_not_wait_for_a_client_stopped_at_rest)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.budget = "64M", .evict = harness_method(_i)});
	struct process client = daemon_pause_client(&daemon, "page_out_on_cue");

	process_resume(&client);
	process_await_pause(&client);
	ck_assert_int_ge(daemon_figure(&daemon, "memory.swapped_bytes"), HOLD_BYTES);
	ck_assert_int_eq(kill(client.pid, SIGSTOP), 0);
	ck_assert_int_eq(waitpid(client.pid, NULL, WUNTRACED), client.pid);
	daemon_stop(&daemon);
	ck_assert_int_eq(kill(client.pid, SIGCONT), 0);
	daemon_finish_client(&client);
}

START_TEST(crash_kills_clients_with_pages_out)
{
	static const char *const scenarios[] = {"hold", "hold_in_descendants",
						"raw_hold_in_descendants"};

	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++) {
		struct daemon daemon = start(_i);
		struct process client = daemon_pause_client(&daemon, scenarios[i]);

		daemon_kill_for_good(&daemon);
		expect_killed(&daemon, &client);
	}
}

START_TEST(kill_spares_clients_with_nothing_out)
{
	struct daemon daemon = start(_i);
	struct process wrapped = daemon_pause_client(&daemon, "hold_nothing");
	struct process raw = daemon_pause_client(&daemon, "raw_hold_nothing");

	ck_assert_int_gt(daemon_figure(&daemon, "memory.resident_bytes"), 0);
	daemon_kill_for_good(&daemon);
	daemon_finish_client(&wrapped);
	daemon_finish_client(&raw);
}

/* As a service manager does when it kills a unit's every process. */
START_TEST(crash_of_the_keeper_too_kills_clients)
{
	struct daemon daemon = start(_i);
	struct process client = daemon_pause_client(&daemon, "hold");

	daemon_kill_with_keeper(&daemon);
	ck_assert_int_eq(fgetc(client.output), EOF);
	process_finish(&client);
	ck_assert_ptr_null(strstr(client.err, "scenario:"));
	/* In the middle of a batch by remap it is the kernel that kills it, and says nothing. */
	if (client.status == 128 + SIGKILL && strcmp(daemon.evict, "remap") == 0)
		return;
	ck_assert_int_eq(client.status, 128 + SIGBUS);
	ck_assert_ptr_nonnull(strstr(client.err, "fass: the daemon is gone"));
}

START_TEST(kill_of_the_keeper_alone_harms_nobody)
{
	struct daemon daemon = start(_i);
	struct process client = daemon_pause_client(&daemon, "hold");

	ck_assert_int_eq(kill(daemon.process.pid, SIGKILL), 0);
	daemon_finish_client(&client);
	daemon_await(&daemon, "daemon.takeovers", 1);
	daemon_stop_after_keeper(&daemon);
}

START_TEST(restart_after_a_kill_needs_no_help)
{
	struct daemon first = start(_i);
	struct process victim = daemon_pause_client(&first, "hold");
	struct process survivor = daemon_pause_client(&first, "hold_nothing");

	daemon_kill_for_good(&first);
	struct daemon second = start(_i);
	struct process client = daemon_pause_client(&second, "hold");

	expect_killed(&first, &victim);
	process_finish(&survivor);
	ck_assert_ptr_null(strstr(survivor.err, "scenario:"));
	daemon_finish_client(&client);
	ck_assert_int_eq(daemon_figure(&second, "flash.illegal_uses"), 0);
	daemon_await(&second, "processes_killed", 1);
	daemon_stop(&second);
}

/* Half of the moments fall while the clients start, and half while they are in full swing. */
static void churn_for_a_while(const struct daemon *daemon, struct process clients[2], int round)
{
	for (int i = 0; i < 2; i++) {
		clients[i] = daemon_start_client(daemon, "churn");
		process_resume(&clients[i]);
	}
	if (round / 2 % 2 == 0)
		process_await_pause(&clients[0]);
	usleep((useconds_t)random() % (100000U >> random() % 6));
}

/* The client may have started too late to be served, which it says in a line of its own. */
static void expect_right_or_killed(struct process *client, bool may_be_killed)
{
	process_finish(client);
	ck_assert_msg(!strstr(client->err, "scenario:"), "%.300s", client->err);
	if (may_be_killed && (client->status == 128 + SIGBUS || client->status == 128 + SIGKILL))
		return;
	ck_assert_msg(client->status == 0, "status %d: %.300s", client->status, client->err);
	ck_assert_ptr_nonnull(strstr(client->out, "done\n"));
}

static int moment_count(void)
{
	return runner_number("FASS_TEST_KILLS", 10);
}

START_TEST(kill_at_any_moment_never_gives_wrong_data)
{
	int killed = 0;

	for (int round = 0; round < moment_count(); round++) {
		struct daemon daemon = start(round);
		struct process clients[2];

		churn_for_a_while(&daemon, clients, round);
		daemon_kill_for_good(&daemon);
		for (int i = 0; i < 2; i++) {
			expect_right_or_killed(&clients[i], true);
			killed += clients[i].status != 0;
		}
	}
	printf("%d crashes killed %d of %d clients\n", moment_count(), killed, 2 * moment_count());
	ck_assert_int_gt(killed, 0);
}

START_TEST(sigterm_at_any_moment_lets_all_finish)
{
	for (int round = 0; round < moment_count(); round++) {
		struct daemon daemon = start(round);
		struct process clients[2];

		churn_for_a_while(&daemon, clients, round);
		daemon_stop(&daemon);
		for (int i = 0; i < 2; i++)
			expect_right_or_killed(&clients[i], false);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("stopping");
	TCase *sigterm = harness_case(suite, "sigterm", 60);
	TCase *killed = harness_case(suite, "kill", 60);
	TCase *moments = harness_case(suite, "moments", 40 + 2.0 * moment_count());
	const int methods = harness_method_count();

	tcase_add_loop_test(sigterm, sigterm_gives_every_page_back, 0, methods);
	tcase_add_loop_test(sigterm, sigterm_does_not_wait_for_a_client_stopped_at_rest, 0,
			    methods);
	tcase_add_loop_test(killed, crash_kills_clients_with_pages_out, 0, methods);
	tcase_add_loop_test(killed, kill_spares_clients_with_nothing_out, 0, methods);
	tcase_add_loop_test(killed, crash_of_the_keeper_too_kills_clients, 0, methods);
	tcase_add_test(killed, kill_of_the_keeper_alone_harms_nobody);
	tcase_add_test(killed, restart_after_a_kill_needs_no_help);
	tcase_add_test(moments, kill_at_any_moment_never_gives_wrong_data);
	tcase_add_test(moments, sigterm_at_any_moment_lets_all_finish);
	return suite;
}
