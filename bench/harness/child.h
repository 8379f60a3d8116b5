/* Other programs, run through the shell. They are ended when the harness ends. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct child {
	pid_t pid;
	int input_fd;
	int output_fd;
	double start_s;
};

struct outcome {
	int status; /* as the shell gives it: the exit code, or 128 plus the signal */
	double seconds;
	char *output; /* the caller frees it */
};

/* `text` as one word for the shell. The caller frees it. */
char *shell_quote(const char *text);

/* `environment` is NULL, or "NAME=VALUE" strings up to a NULL. Standard error is inherited. */
struct child child_start(const char *command, char *const environment[]);

/* The next line of its output, which the caller frees, or NULL if that ends first. */
char *child_read_line(const struct child *child);

/* Closes its input, takes the rest of its output and waits. One that hangs is killed. */
struct outcome child_finish(const struct child *child);

/* Sends SIGTERM, waits and returns its status. */
int child_stop(const struct child *child);

struct outcome child_run(const char *command, char *const environment[]);
