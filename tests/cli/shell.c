#include "tests/cli/shell.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define TEST_SECONDS 30

static void set_environment(void)
{
	ck_assert_int_eq(mkdir("bin", 0755), 0);
	ck_assert_int_eq(symlink(harness_path(HARNESS_FASSCTL), "bin/fassctl"), 0);
	ck_assert_int_eq(symlink(harness_path(HARNESS_FASSD), "bin/fassd"), 0);
	setenv("PATH", harness_format("%s:/usr/bin:/bin", harness_absolute("bin")), 1);
	setenv("RUN",
	       harness_format("fassctl run --device sim,size=32M --set evict=%s",
			      harness_method(0)),
	       1);
	setenv("HOG", harness_path(HARNESS_HOG), 1);
	setenv("FASS_SOCKET", harness_absolute("none.sock"), 1);
	setenv("LC_ALL", "C.UTF-8", 1);
	setenv("TERM", "xterm", 1);
	unsetenv("NO_COLOR");
}

TCase *shell_case(Suite *suite, const char *name)
{
	TCase *tcase = harness_case(suite, name, TEST_SECONDS);

	tcase_add_checked_fixture(tcase, set_environment, NULL);
	return tcase;
}

struct process shell_start(const char *script)
{
	return process_start((struct command){.argv = ARGS("bash", "-ec", script)});
}

void shell_finish(struct process *process, struct expectation expected)
{
	process_finish(process);
	ck_assert_msg(process->status == expected.status &&
			      fnmatch(expected.out ?: "", process->out, FNM_NOESCAPE) == 0 &&
			      fnmatch(expected.err ?: "", process->err, FNM_NOESCAPE) == 0,
		      "%.400s\nended with %d, having printed:\n%.2000s\nand as errors:\n%.1000s",
		      expected.script ?: "it", process->status, process->out, process->err);
}

void shell_expect(struct expectation expected)
{
	struct process process = shell_start(expected.script);

	shell_finish(&process, expected);
}

struct daemon shell_daemon(struct daemon_options options)
{
	struct daemon daemon = daemon_start(options);

	setenv("FASS_SOCKET", daemon.socket, 1);
	return daemon;
}
