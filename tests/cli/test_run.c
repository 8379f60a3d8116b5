/* fassctl run: its caller must see no difference from running the command itself. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <errno.h>
#include <pty.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* It may be built with ASan, which does not go with the preload. */
#define PLAIN_FASSCTL "env -u LD_PRELOAD fassctl"

static const struct expectation alone[] = {
	{"echo in | $RUN -q cat", 0, "in\n"},
	{"$RUN -q -- printf '%s|' -q '' 'a b' --help", 0, "-q||a b|--help|"},
	{"$RUN -q sh -c 'echo e >&2; exit 42'", 42, NULL, "e\n"},
	{"$RUN -q sh -c 'echo x >&7' 7>&1", 0, "x\n"},
	{"$RUN -q sh -c '! test -e /proc/$$/fd/0' <&-"},
	{"signals() { env --ignore-signal=HUP,CHLD --block-signal=USR1 $1 grep 'Sig[BI]' "
	 "/proc/self/status; }; diff <(signals \"$RUN -q\") <(signals)"},
	{"LD_PRELOAD=libm.so.6 $RUN -q printenv LD_PRELOAD", 0,
	 "/*/libfass-preload.so:libm.so.6\n"},
	{"$RUN --budget 4M $HOG 8 2000 >out; $HOG 8 2000 | cmp - out", 0, NULL,
	 "*memory:*budget of 4* MiB\n*paging: [1-9]*\n*flash:  [1-9]*simulated\n"},
	{"$RUN -q --budget 4M --report r $HOG 8 2000 >out; jq '.flash.page_programs > 0' r", 0,
	 "true\n"},
	{"$RUN -q --socket s " PLAIN_FASSCTL " stats --socket s --json | jq .flash.blocks; "
	 "! test -L s",
	 0, "256\n"},

	{"$RUN nonesuch", 127, NULL, "fassctl: nonesuch: command not found\n"},
	{"touch plain; $RUN ./plain", 126, NULL, "*plain: Permission denied\n"},
	{"$RUN ./bin", 126, NULL, "*bin: Is a directory\n"},
	{"$RUN", 125, NULL, "*an argument is missing*"},
	{"$RUN --nope true", 125, NULL, "*unknown option '--nope'*"},
	{"$RUN --budget lots echo ran", 125, NULL, "*budget 'lots': expected a size*"},
	{"$RUN --set partiy=on echo ran", 125, NULL, "*did you mean 'parity'*"},
	{"$RUN --report no/r echo ran", 125, NULL, "*--report no/r: No such file*"},
	{"$RUN -q --report /dev/full true", 125, NULL, "*No space left*"},
	{"echo mine >f; $RUN --device sim:f echo ran || cat f", 0, "mine\n", "*f*not a*"},
	{"fassctl run echo ran", 125, NULL, "*no daemon is running at*none.sock*"},
	{"fassctl run --set pool=0 echo ran", 125, NULL, "*needs --device*"},

	{"$RUN -q '" STATIC "'", 0, NULL, "*static is statically linked*unmanaged*"},
	{"cp '" STATIC "' t; echo '#!./t' >s; chmod +x s; $RUN -q ./s", 0, NULL, "*statically*"},
	{"install -o 65534 -m 4755 /bin/true t; $RUN -q ./t", 0, NULL, "*set-user-id*unmanaged*"},
	/* The ELF header's machine becomes one that nothing runs. */
	{"head -c 64 /bin/true >t; chmod +x t; "
	 "printf '\\1' | dd of=t bs=1 seek=18 conv=notrunc status=none; ! $RUN -q ./t",
	 0, NULL, "*another kind of processor*"},
};

/* Orphans would be the test's children. */
static void assert_nothing_left(void)
{
	ck_assert_int_eq(waitpid(-1, NULL, WNOHANG), -1);
	ck_assert_int_eq(errno, ECHILD);
}

START_TEST(without_a_running_daemon)
{
	shell_expect(alone[_i]);
}

START_TEST(a_private_daemon_leaves_nothing)
{
	shell_expect((struct expectation){
		"socket=$($RUN -q sh -c 'test -S $FASS_SOCKET && echo $FASS_SOCKET'); "
		"! test -e ${socket%/*}"});
	assert_nothing_left();
}

START_TEST(the_running_daemon_keeps_a_command_to_its_budget)
{
	struct daemon daemon = shell_daemon((struct daemon_options){.budget = "64M"});

	shell_expect((struct expectation){
		"fassctl run --budget 2M --report r $HOG 8 2000 >out; $HOG 8 2000 | cmp - out; "
		"jq '.paging.pages_out > 1000 and .memory.peak_bytes < 4194304' r",
		0, "true\n"});
	shell_expect((struct expectation){"fassctl run sh -c 'exit 9'", 9});
	daemon_stop(&daemon);
}

static const int signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1};

START_TEST(a_signal_reaches_the_command)
{
	signal(signals[_i], SIG_DFL);

	struct process run =
		shell_start(harness_format("exec $RUN -q sh -c 'trap \"exit 7\" %d; echo paused; "
					   "while sleep 0.01; do :; done'",
					   signals[_i]));

	process_await_pause(&run);
	kill(run.pid, signals[_i]);
	shell_finish(&run, (struct expectation){.status = 7});
	assert_nothing_left();
}

START_TEST(it_dies_of_the_signal_that_the_command_died_of)
{
	struct process run = shell_start("exec $RUN -q sh -c 'kill -USR2 $$'");
	int status;

	ck_assert_int_eq(waitpid(run.pid, &status, 0), run.pid);
	ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGUSR2);
}

static void await_all_orphans(void)
{
	while (wait(NULL) > 0)
		continue;
}

START_TEST(killing_it_ends_command_and_daemon)
{
	struct process run = shell_start("exec $RUN -q sh -c 'echo $FASS_SOCKET >where; "
					 "echo paused; read line'");

	process_await_pause(&run);
	kill(run.pid, SIGKILL);
	await_all_orphans();
	shell_expect((struct expectation){"read socket <where; ! test -e ${socket%/*}"});
}

/* The caller's pipe must close although the daemon lives on. */
START_TEST(the_daemon_serves_descendants_that_outlive_the_command)
{
	shell_expect((struct expectation){
		"mkfifo go; said=$($RUN -q --budget 4M sh -c '{ read line <go; $HOG 8 2000 "
		">out; " PLAIN_FASSCTL " stats --json >r; } >/dev/null 2>&1 &' 2>&1); echo >go"});
	await_all_orphans();
	shell_expect((struct expectation){"$HOG 8 2000 | cmp - out; jq '.paging.pages_out > 0' r",
					  0, "true\n"});
}

/* Types `keys` at a terminal, and reads until it shows `text`. */
static void converse(int terminal, const char *keys, const char *text)
{
	char shown[4096] = "";
	size_t length = 0;

	ck_assert_int_eq(write(terminal, keys, strlen(keys)), strlen(keys));
	while (!strstr(shown, text))
		ck_assert_msg(length + 1 < sizeof(shown) &&
				      read(terminal, &shown[length++], 1) == 1,
			      "no \"%s\" in: %s", text, shown);
}

START_TEST(job_control_works)
{
	int terminal;
	pid_t shell = forkpty(&terminal, NULL, NULL, NULL);

	if (shell == 0) {
		setenv("PS1", "prompt>", 1);
		execlp("env", "env", "--default-signal", "dash", "-i", NULL);
		_exit(EXIT_FAILURE);
	}
	converse(terminal, "", "prompt>");
	converse(terminal, "$RUN sed s/question/answer/\n", "answer/\r\n");
	converse(terminal, "question 1\n", "answer 1");
	converse(terminal, "\032", "prompt>");
	converse(terminal, "fg\n", "answer/\r\n");
	converse(terminal, "question 2\n", "answer 2");
	converse(terminal, "\003", "fassctl: flash:");
	converse(terminal, "", "prompt>");
	converse(terminal, "echo status $?; exit\n", "status 130");
	ck_assert_int_eq(waitpid(shell, NULL, 0), shell);
	assert_nothing_left();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("run");
	TCase *tcase = shell_case(suite, "run");

	tcase_add_loop_test(tcase, without_a_running_daemon, 0, ARRAY_SIZE(alone));
	tcase_add_test(tcase, a_private_daemon_leaves_nothing);
	tcase_add_test(tcase, the_running_daemon_keeps_a_command_to_its_budget);
	tcase_add_loop_test(tcase, a_signal_reaches_the_command, 0, ARRAY_SIZE(signals));
	tcase_add_test(tcase, it_dies_of_the_signal_that_the_command_died_of);
	tcase_add_test(tcase, killing_it_ends_command_and_daemon);
	tcase_add_test(tcase, the_daemon_serves_descendants_that_outlive_the_command);
	tcase_add_test(tcase, job_control_works);
	return suite;
}
