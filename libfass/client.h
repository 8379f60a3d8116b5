/*
 * This process as the daemon's client.
 *
 *   UNCONNECTED ─ connect ─▶ DORMANT ─ wake ─▶ ATTACHED ─ the daemon lets go ─▶ OFF
 *
 * A dormant process has only a connection, so that a tiny one pays little. An attached one has a
 * userfaultfd and an agent. The child of a fork is what its parent was. A process that may make no
 * system call of ours (guard.h) counts as OFF, although the daemon still serves its faults.
 *
 * Nothing here calls malloc(), and everything may be called from a signal handler. Failures are
 * negative errno values, which client_error() explains. errno itself is left as it was.
 */
#pragma once

#include "common/wire.h"
#include "libfass/guard.h"

#include <stdbool.h>

enum client_state {
	CLIENT_UNCONNECTED,
	CLIENT_DORMANT,
	CLIENT_ATTACHED,
	CLIENT_OFF,
};

/* Call before anything that talks to the daemon. */
int client_init(void);

/* Registers the fork handlers. client_init() does so too, but this makes no system call. */
void client_watch_forks(void);

enum client_state client_state(void);
enum wire_evict client_evict(void);
const char *client_error(void);

/* Whether pages may be out, whatever the state. */
bool client_has_attached(void);

/* The connection's descriptor, or -1. */
int client_link(void);

/* Writes "FASS_TREE=..." for descendants' environments. Returns false if there is no tree. */
bool client_tree_variable(char *text, size_t bytes);

int client_connect(void);

/* Connects and attaches as needed. Returns -ECHILD if the caller may not enter (guard.h). */
int client_wake(void);

/* The same for the poller, which holds GUARD_CALLS and has a descriptor table of its own. */
int client_wake_from_poller(void);

/* Gives up on the daemon for good, unless attached. Returns whether that changed anything. */
bool client_give_up(void);

/* Has a private anonymous range managed. Its first `touched_bytes` may hold pages already. */
int client_manage(void *address, size_t bytes, size_t touched_bytes);

/* Lets the daemon adopt mappings within `scope`. `address` is NULL, or lies in a new mapping. */
int client_scan(enum wire_scope scope, void *address);

/* WIRE_PAGE_OUT, WIRE_PREFETCH, WIRE_COLD, WIRE_KEEP, WIRE_CEDE or WIRE_VERIFY. */
int client_advise(enum wire_op op, void *address, size_t bytes);

int client_usage(struct wire_usage *usage);

/*
 * This and guard_leave() bracket every call that unmaps, moves or discards managed pages. The
 * kernel reports such calls after the fact, and those of different threads in any order. Under the
 * lock they are reported in their true order. With remap it also bars the agent.
 */
void client_lock_layout(struct guard *guard);

/* Makes one call within that bracket, and has its value. */
#define WITH_LAYOUT_LOCK(call)                                                                     \
	({                                                                                         \
		struct guard guard;                                                                \
		client_lock_layout(&guard);                                                        \
		__auto_type outcome = (call);                                                      \
		guard_leave(&guard);                                                               \
		outcome;                                                                           \
	})

/*
 * Bracket a call that needs the process to have one thread, or that changes what a thread may do.
 * The new agent has the caller's new identity. If it cannot start, the program is told why.
 */
void client_suspend_agent(struct guard *guard);
void client_resume_agent(struct guard *guard);

/* Has the agent, if there is one, call `task`, which may make bare system calls only. */
void client_run_in_agent(void (*task)(void *argument), void *argument);

/* Call before the kernel may pin pages. With remap, none leaves from then on. */
void client_expect_pins(void);

/*
 * Call before a seccomp filter is installed, with the BAN_ flags that it makes necessary. With
 * BAN_ALL the agent is ended: the filter might cover it, and the program must not be left with a
 * thread that the filter does not cover. Returns false if the caller may not enter.
 */
bool client_add_bans(unsigned bans);

/* The kernel has refused the filter. `bans` are those from before. */
void client_restore_bans(unsigned bans);

/* For a process that is about to end with exit(2), which would leave our threads running. */
void client_end_threads(void);

/*
 * For a process that is about to end. The child of a raw fork may lack pages that the agent has
 * taken and not yet handed over, and they would die with it.
 */
void client_prepare_exit(void);
