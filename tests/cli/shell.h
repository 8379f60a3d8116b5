/*
 * Command lines as a user would type them. In a script, `fassctl` and `fassd` are the programs
 * under test, and these variables are set:
 *   $RUN   fassctl run with a private daemon on a small simulated chip, up to its further options
 *   $HOG   the workload that takes MIB and TOUCHES
 */
#pragma once

#include "tests/system/harness/daemon.h"

/* A script, and how it must end. The patterns are those of fnmatch(3); NULL stands for "". */
struct expectation {
	const char *script;
	int status;
	const char *out;
	const char *err;
};

/* harness_case(), with the environment above. */
TCase *shell_case(Suite *suite, const char *name);

struct process shell_start(const char *script);
void shell_finish(struct process *process, struct expectation expected);
void shell_expect(struct expectation expected);

/* Starts a daemon, and names it in FASS_SOCKET. */
struct daemon shell_daemon(struct daemon_options options);
