/* Starting early in a boot: without entropy, and from the init script. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <endian.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FLAGS_WORD (offsetof(struct seccomp_data, args[2]) + (BYTE_ORDER == BIG_ENDIAN ? 4 : 0))

/*
 * From now on getrandom() acts as it does before the kernel's generator is ready: it fails with
 * EAGAIN, or blocks until a signal comes. Returns the descriptor that tells of blocked calls.
 */
static int withhold_entropy(void)
{
	struct sock_filter rules[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrandom, 0, 2),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, FLAGS_WORD),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, GRND_INSECURE, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, GRND_NONBLOCK, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EAGAIN),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
	};
	int listener =
		(int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
			     &(struct sock_fprog){ARRAY_SIZE(rules), rules});

	ck_assert_int_ge(listener, 0);
	return listener;
}

/* Returns once the program is blocked. */
static struct process start_without_entropy(bool is_daemon, pid_t *waiter)
{
	const char *evict = harness_format("evict=%s", harness_method(0));
	int listener = withhold_entropy();
	struct process process = process_start((struct command){
		.argv = is_daemon ? ARGS("fassd", "--config", "/dev/null", "--socket", "socket",
					 "--device", "sim,size=8M", "--set", evict)
				  : ARGS("fassctl", "format", "sim,size=8M", "-y")});

	struct seccomp_notif call = {0};

	ck_assert_int_eq(ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call), 0);
	*waiter = (pid_t)call.pid;
	return process;
}

START_TEST(the_wait_for_entropy_is_logged_and_ends_on_sigterm)
{
	pid_t waiter;
	struct process process = start_without_entropy(_i, &waiter);

	kill(process.pid, SIGTERM);
	shell_finish(&process, (struct expectation){NULL, _i ? 0 : 128 + SIGTERM, "*",
						    "*waiting up to 60 s for entropy\n"});
}

/* The signal stands for the timer, whose minute would be long to wait. */
START_TEST(the_wait_for_entropy_has_a_limit)
{
	pid_t waiter;
	struct process process = start_without_entropy(_i, &waiter);

	kill(waiter, SIGALRM);
	shell_finish(&process, (struct expectation){NULL, 1, "*", "*too little entropy in 60 s*"});
}

/*
 * Runs the init script on a daemon that neither answers nor ends until the test does, with a
 * `sleep` that takes no time.
 */
#define INIT_SCRIPT(running, action)                                                               \
	"mkdir fake; mkfifo hold; exec 3<>hold; "                                                  \
	"fake() { printf '#!/bin/sh\\n%s\\n' \"$2\" >fake/$1; chmod +x fake/$1; }; "               \
	"fake fassd '[ $# = 0 ] && exec cat hold; echo device = sim'; fake fassctl 'exit 3'; "     \
	"fake sleep :; fake logger 'exec cat'; fake start-stop-daemon " running "; "               \
	"sed \"s|@s\\?bindir@|$PWD/fake|; s|/run/|$PWD/|\" '" SOURCE_DIR                           \
	"/systemd/S15fassd.in' >script; PATH=$PWD/fake:$PATH sh script " action " 3>&-"

static const struct expectation init_script[] = {
	{INIT_SCRIPT("false", "start"), 1, NULL, "fassd is still starting after 90 s*"},
	{INIT_SCRIPT("true", "restart"), 1, NULL, "fassd is still giving pages back after 90 s*"},
};

START_TEST(the_init_script_does_not_wait_for_ever)
{
	shell_expect(init_script[_i]);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("boot");
	TCase *tcase = shell_case(suite, "boot");

	tcase_add_loop_test(tcase, the_wait_for_entropy_is_logged_and_ends_on_sigterm, 0, 2);
	tcase_add_loop_test(tcase, the_wait_for_entropy_has_a_limit, 0, 2);
	tcase_add_loop_test(tcase, the_init_script_does_not_wait_for_ever, 0,
			    ARRAY_SIZE(init_script));
	return suite;
}
