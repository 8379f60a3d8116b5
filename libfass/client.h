/*
 * This process as the daemon's client.
 *
 *   UNCONNECTED ─ connect ─▶ DORMANT ─ wake ─▶ ATTACHED ─ the daemon lets go ─▶ OFF
 *
 * A dormant process has only a connection, so that a tiny one pays almost nothing. An attached one
 * has a userfaultfd and an agent. The child of a fork is what its parent was.
 *
 * Nothing here calls malloc(), and everything may be called from a signal handler. Failures are
 * negative errno values, which client_error() explains. errno itself is left as it was.
 */
#pragma once

#include "common/wire.h"

#include <signal.h>
#include <stdbool.h>

enum client_state {
	CLIENT_UNCONNECTED,
	CLIENT_DORMANT,
	CLIENT_ATTACHED,
	CLIENT_OFF,
};

/* Call before anything that talks to the daemon. */
int client_init(void);

enum client_state client_state(void);
enum wire_evict client_evict(void);
const char *client_error(void);

/* Writes "FASS_TREE=..." for descendants' environments. Returns false if there is no tree. */
bool client_tree_variable(char *text, size_t bytes);

int client_connect(void);

/* Connects and attaches as needed. -ECHILD: the caller only borrows this address space. */
int client_wake(void);

/* Gives up on the daemon for good, unless attached. Returns whether that changed anything. */
bool client_give_up(void);

/* Has a private anonymous range managed. Its first `touched_bytes` may hold pages already. */
int client_manage(void *address, size_t bytes, size_t touched_bytes);

/* WIRE_PAGE_OUT, WIRE_PREFETCH, WIRE_COLD or WIRE_KEEP. */
int client_advise(enum wire_op op, void *address, size_t bytes);

int client_usage(struct wire_usage *usage);

/* What a locked section has to restore. */
struct client_guard {
	struct lock *lock; /* NULL if nothing was locked */
	sigset_t signals;
	int cancel_state;
};

/*
 * Bracket every call that unmaps, moves or discards managed pages. The kernel reports such calls
 * after the fact, and those of different threads in any order; this makes the order the true one.
 * With remap it also keeps the agent out.
 */
void client_lock_layout(struct client_guard *guard);
void client_unlock(struct client_guard *guard);

/* The bracket around one call, whose value it has. */
#define IN_ORDER(call)                                                                             \
	({                                                                                         \
		struct client_guard guard;                                                         \
		client_lock_layout(&guard);                                                        \
		__auto_type outcome = (call);                                                      \
		client_unlock(&guard);                                                             \
		outcome;                                                                           \
	})

/*
 * Bracket a call that needs the process to have one thread, or that changes what a thread may do.
 * The new agent has the caller's new identity.
 */
void client_suspend_agent(struct client_guard *guard);
void client_resume_agent(struct client_guard *guard);

/* Call before the kernel may pin pages. With remap, none leaves from then on. */
void client_expect_pins(void);

/* Call before a seccomp filter may be installed, which could cover the agent too. */
void client_expect_filter(void);

/* For a process that is about to end with exit(2), which would leave the agent running. */
void client_end_agent(void);

/*
 * For a process that is about to end. The child of a raw fork may lack pages that the agent has
 * taken and not yet handed over, and they would die with it.
 */
void client_prepare_exit(void);
