/*
 * The agent: the thread that gives up pages on the daemon's order, as only the process itself can.
 *
 * It has a descriptor table of its own, so the program can neither see nor close what it holds.
 * It makes bare system calls only, touches no managed memory and never waits for a program thread
 * without a time limit. If the daemon vanishes while pages are out, it ends the process.
 */
#pragma once

#include "common/wire.h"
#include "libfass/lock.h"

#include <stdbool.h>

struct agent_setup {
	enum wire_evict evict;
	size_t page_bytes;
	char *anchor;
	struct lock *layout; /* with remap, held for each order */
	int link;	     /* the connection, of which the agent keeps a copy */
};

enum agent_phase {
	AGENT_NONE,
	AGENT_STARTING,
	AGENT_RUNNING,
	AGENT_DISMISSED,
	AGENT_ORPHANED, /* the daemon has let the process go, or is gone */
};

/*
 * The new thread asks the daemon for its descriptors itself, so the program's table may be full.
 * If the daemon refuses, `reply` has its reason; otherwise its text stays empty.
 */
int agent_start(const struct agent_setup *setup, struct wire_reply *reply);

/* Ends the agent, unless it has ended, and frees its memory. This needs no descriptor. */
void agent_stop(void);

/* In the child of a fork, where the thread and its memory do not exist. */
void agent_forget(void);

enum agent_phase agent_phase(void);

/* Has the agent call `job`, and waits. Returns whether it did. One thread at a time may ask. */
bool agent_run(void (*job)(void *argument), void *argument);

/* Returns a copy of the agent's copy of the connection, or a negative errno value. */
int agent_borrow_link(void);

/* From now on, refuse every order with remap. The caller holds the layout lock, if there is one. */
void agent_expect_pins(void);

/* The program has memory that is both writable and executable. */
void agent_expect_code(void);

/* From its return on, the agent makes no system call that it can do without. */
void agent_expect_filter(void);

/* Returns once the order that the agent is at work on, if any, has been answered. */
void agent_await_answer(void);
