/*
 * The library's locked sections, and the one place that decides whether it may make system calls.
 *
 * A wrapper can be called from any thread, from a signal handler, and in the child of any kind of
 * fork. So a section blocks signals before it takes its lock. The locks lie in a page that fork()
 * wipes, so a child finds them free, and learns of the fork even if no handler was run for it.
 *
 * A seccomp filter may kill the program for any call that it does not make itself. So once a filter
 * is installed that may forbid ours, guard_enter() fails before it has made one, and every wrapper
 * does no more than the function that it wraps.
 */
#pragma once

#include "libfass/lock.h"

#include <signal.h>

enum guard_lock {
	GUARD_CALLS, /* the conversation with the daemon; taken before the other */
	GUARD_LAYOUT,
};

/* What a locked section has to restore. */
struct guard {
	struct lock *lock; /* NULL if nothing was locked */
	sigset_t signals;
	int cancel_state;
};

/* What the library must do without, because a filter may forbid a system call that it takes. */
enum {
	BAN_ALL = 1 << 0,
	BAN_CHILDREN = 1 << 1,	/* a forked child is under BAN_ALL */
	BAN_RESTART = 1 << 2,	/* no new agent */
	BAN_RECONNECT = 1 << 3, /* no new socket */
	BAN_EXTRAS = 1 << 4,	/* none of the calls that docs/compatibility.md does not list */
};

/* `on_fork` runs, with GUARD_CALLS held, when a child first enters. Returns false on failure. */
bool guard_init(void (*on_fork)(void));

struct lock *guard_lock(enum guard_lock which);

/* False before guard_init(), and in a child that has not entered since its fork. */
bool guard_knows_process(void);

/*
 * Blocks signals and takes a lock. Fails under BAN_ALL, and in the child of a vfork(), which only
 * borrows our memory. Both keep errno.
 */
bool guard_enter(struct guard *guard, enum guard_lock which);
void guard_leave(struct guard *guard);

/* In the child of a fork, for a guard that its parent had entered: the locks are free already. */
void guard_inherit(struct guard *guard);

unsigned guard_bans(void);
void guard_set_bans(unsigned bans);

/* After BAN_ALL is set: waits until the threads that had entered before have left. */
void guard_await_quiet(void);
