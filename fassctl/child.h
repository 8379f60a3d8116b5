/*
 * Runs a program as our child, so that its caller sees no difference: signals, job control and
 * the way it ends all pass through.
 */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <sys/types.h>

/* What this process inherited and had to change. */
struct child_inheritance {
	struct sigaction on_child;
};

/* Call it before any child is started. It also makes orphaned descendants our children. */
void child_prepare(struct child_inheritance *inheritance);

/* Becomes the program, or exits with 126 or 127 and a message. */
_Noreturn void child_exec(char **argv);

/* Says why `name` cannot be run, and returns 126 or 127. */
int child_refuse(const char *name, int cause);

/* Returns the program's wait status, or a negative errno value. Signals stay blocked afterwards. */
int child_run(char **argv, const struct child_inheritance *inheritance);

/* Whether any descendant lives, apart from those in the given session. */
bool child_any_left(pid_t except_session);

/* Returns the exit code in a wait status, or dies of its signal. */
int child_pass_on(int status);
