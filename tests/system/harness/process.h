/* Programs that a test runs. The test's own time limit bounds every wait. */
#pragma once

#include "tests/system/harness/harness.h"

#include <stdio.h>
#include <sys/types.h>

struct command {
	const char *const *argv; /* found through PATH */
	const char *const *more; /* further arguments, or NULL */
	const char *const *env;	 /* NAME=VALUE strings to add, or NULL */
	const char *socket;	 /* if set: run under the preload, served at this socket */
	bool unprivileged;	 /* run as HARNESS_NOBODY */
};

struct process {
	pid_t pid;
	const char *name;
	FILE *input, *output; /* pipes to its standard input and from its standard output */
	const char *err_path; /* the file that takes its standard error */

	/* Set by process_finish(). */
	int status; /* as in a shell: the exit code, or 128 plus the signal */
	char *out, *err;
};

struct process process_start(struct command command);

/* Closes its input and waits for it, and for every descendant that shares its output. */
void process_finish(struct process *process);

/* The same, but it must exit with 0. */
void process_succeed(struct process *process);

/* Starts and finishes a command. */
struct process process_run(struct command command);

/* Whether it has not yet exited. */
bool process_running(const struct process *process);

/* Stops that thread, which must exist, as its tracer. Returns its id. */
pid_t process_stop_thread(const struct process *process, const char *name);

/* Waits until a scenario has reached scenario_pause(), and lets it go on. */
void process_await_pause(struct process *process);
void process_resume(struct process *process);

/* Waits until its standard error contains `text`. */
void process_await_message(const struct process *process, const char *text);
