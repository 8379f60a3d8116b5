/*
 * A scenario is a small program's worth of behaviour that must be the same with and without FASS.
 * It checks its own results, prints "done" if they are right, and otherwise says why and exits
 * with 1. It expects SCENARIO_BUDGET.
 *
 *   fass-scenario --list           each scenario's name and traits, but for the driven ones
 *   fass-scenario NAME [--plain]   with --plain, nothing is expected to be paged out
 */
#pragma once

#include "common/util.h"
#include "tests/system/scenario/driven.h"

#include <stdbool.h>
#include <sys/types.h>

#define SELF "/proc/self/exe"

enum trait {
	RACY = 1 << 0,		/* depends on timing, so it is worth repeating */
	ROOT = 1 << 1,		/* needs privileges */
	MOVE_ONLY = 1 << 2,	/* evict = remap does not promise it */
	FASS_ONLY = 1 << 3,	/* makes no sense with --plain */
	DRIVEN = 1 << 4,	/* one half of a test: the other acts on it from outside */
	ALSO_RAW = 1 << 5,	/* runs again as raw_NAME, in which calls.h bypasses libc */
	RAW_MOVE_ONLY = 1 << 6, /* raw_NAME is MOVE_ONLY */
	ALSO_UNMARKED = 1 << 7, /* runs again as on a kernel that has no markers */
};

struct scenario {
	const char *name;
	void (*run)(void);
	unsigned traits;
};

#define SCENARIO(name, traits)                                                                     \
	static void name(void);                                                                    \
	static const struct scenario *const name##_entry                                           \
		__attribute__((used, section("scenarios"))) =                                      \
			&(const struct scenario){#name, name, traits};                             \
	static void name(void)

#define EXPECT(condition)                                                                          \
	((condition) ? (void)0 : scenario_fail("%s:%d: not %s", __FILE__, __LINE__, #condition))
#define EXPECT_ERROR(failed, error) (errno = 0, EXPECT((failed) && errno == (error)))

/* How this run was asked for. */
extern bool scenario_plain, scenario_raw;

/* These three take no lock and allocate nothing: handlers and raw children may call them. */
_Noreturn void scenario_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void scenario_skip(const char *reason);
void scenario_done(void);

/* Prints "paused" and waits for a line on standard input, or its end. */
void scenario_pause(void);

/* The same without the wait. */
void scenario_say_paused(void);

/* A number below `limit`, different in each run. */
size_t scenario_random(size_t limit);

/* Forks; the child must end with _exit(). */
pid_t child_fork(void);

/* The child must exit with 0. If a signal ended it, the same signal ends the caller. */
void child_await(pid_t child);

/* Returns the signal that must have ended the child. */
int child_await_signal(pid_t child);
