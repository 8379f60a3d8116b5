/* Changing budgets while programs run, and who may see and change what. */
#include "common/util.h"
#include "tests/system/harness/daemon.h"

#include <signal.h>
#include <string.h>

static struct process control(const struct daemon *daemon, bool unprivileged,
			      const char *const *arguments)
{
	static const char *fassctl;

	fassctl = fassctl ?: harness_copy(harness_path(HARNESS_FASSCTL));
	return process_run((struct command){
		.argv = ARGS(fassctl),
		.more = arguments,
		.env = ARGS(harness_format("FASS_SOCKET=%s", daemon->socket)),
		.unprivileged = unprivileged,
	});
}

/* It has more resident than the budgets that the tests then set. */
static struct process start_holder(const struct daemon *daemon, bool unprivileged)
{
	struct process holder = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_SCENARIO), "overflow"),
		.socket = daemon->socket,
		.unprivileged = unprivileged,
	});

	process_await_pause(&holder);
	return holder;
}

static void await_resident_below(const struct daemon *daemon, int64_t bytes)
{
	unsigned waited_ms = 0;

	while (daemon_figure(daemon, "memory.resident_bytes") > bytes)
		ck_assert_msg(harness_patient(&waited_ms), "the budget is not kept");
}

static void end_holder(struct process *holder)
{
	kill(holder->pid, SIGKILL);
	process_finish(holder);
}

START_TEST(a_lower_budget_shrinks_an_idle_program)
{
	struct daemon daemon = daemon_start((struct daemon_options){.budget = "auto"});
	struct process holder = start_holder(&daemon, false);
	const char *pid = harness_format("%d", holder.pid);

	ck_assert_int_eq(daemon_figure(&daemon, "paging.pages_out"), 0);
	ck_assert_int_gt(daemon_figure(&daemon, "memory.resident_bytes"), 2 * MIB);
	ck_assert_int_eq(control(&daemon, false,
				 _i ? ARGS("budget", "1M", "--pid", pid) : ARGS("budget", "1M"))
				 .status,
			 0);
	await_resident_below(&daemon, MIB);

	/* It reads everything again. */
	ck_assert_int_eq(control(&daemon, false,
				 _i ? ARGS("budget", "1G", "--pid", pid) : ARGS("budget", "auto"))
				 .status,
			 0);
	process_resume(&holder);
	process_await_pause(&holder);
	ck_assert_int_gt(daemon_figure(&daemon, "memory.resident_bytes"), 2 * MIB);
	end_holder(&holder);
	daemon_stop(&daemon);
}

START_TEST(a_user_sees_and_changes_only_their_own_programs)
{
	struct daemon daemon = daemon_start((struct daemon_options){.budget = "64M"});
	struct process roots = start_holder(&daemon, false);
	struct process own = start_holder(&daemon, true);
	const char *roots_pid = harness_format("%d", roots.pid);
	const char *own_pid = harness_format("%d", own.pid);
	json_t *seen = json_loads(control(&daemon, true, ARGS("ps", "--json")).out, 0, NULL);
	json_t *programs = json_object_get(seen, "programs");

	ck_assert_uint_eq(json_array_size(programs), 1);
	ck_assert_int_eq(report_figure(json_array_get(programs, 0), "pid"), own.pid);

	ck_assert_ptr_nonnull(
		strstr(control(&daemon, true, ARGS("budget", "1M")).err, "only root"));
	ck_assert_int_eq(control(&daemon, true, ARGS("budget", "1M", "--pid", roots_pid)).status,
			 1);
	ck_assert_int_eq(control(&daemon, true, ARGS("release", roots_pid)).status, 1);
	ck_assert_int_eq(daemon_figure(&daemon, "paging.pages_out"), 0);
	ck_assert_int_eq(daemon_figure(&daemon, "clients"), 2);

	/* A budget that root has set is root's, even on their own program. */
	ck_assert_int_eq(control(&daemon, _i, ARGS("budget", "32M", "--pid", own_pid)).status, 0);
	ck_assert_int_eq(control(&daemon, true, ARGS("budget", "1G", "--pid", own_pid)).status,
			 !_i);
	ck_assert_int_eq(control(&daemon, true, ARGS("release", own_pid)).status, 0);
	daemon_await(&daemon, "clients", 1);
	end_holder(&roots);
	end_holder(&own);
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("control");
	TCase *tests = harness_case(suite, "control", 60);

	tcase_add_loop_test(tests, a_lower_budget_shrinks_an_idle_program, 0, 2);
	tcase_add_loop_test(tests, a_user_sees_and_changes_only_their_own_programs, 0, 2);
	return suite;
}
