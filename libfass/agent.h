/*
 * The agent is the thread that gives up pages when the daemon posts a batch. It has to be in the
 * program, because no system call lets one process take a page out of another.
 *
 * It lives inside a program that knows nothing of it, which sets three rules:
 *   - The program may close any descriptor, so the agent has a descriptor table of its own.
 *   - A program's thread may hold any lock while it waits for a page. So the agent makes bare
 *     system calls only, touches no managed memory, and never waits for such a thread without a
 *     time limit.
 *   - Pages that are out read as zeros once the userfaultfd has closed. So if the daemon vanishes
 *     while any are out, the agent kills the process.
 */
#pragma once

#include "common/wire.h"

#include <stdbool.h>

enum agent_phase {
	AGENT_NONE,
	AGENT_STARTING,
	AGENT_RUNNING,
	AGENT_DISMISSED,
	AGENT_DISCONNECTED, /* the daemon has let the process go, or is gone */
};

/*
 * The new thread keeps a copy of the connection `link`. Through that it asks the daemon for its
 * descriptors itself, so it can start even if the program's table is full.
 * If the daemon refuses, `reply` has its reason; otherwise its text stays empty.
 */
int agent_start(enum wire_evict evict, char *anchor, int link, struct wire_reply *reply);

/* Ends the agent, unless it has ended, and frees its memory. This needs no descriptor. */
void agent_stop(void);

/* Call it in the child of a fork, where the thread and its memory do not exist. */
void agent_forget(void);

enum agent_phase agent_phase(void);

/* Has the agent call `task`, and waits. Returns whether it did. One thread at a time may ask. */
bool agent_run(void (*task)(void *argument), void *argument);

/* Returns a copy of the agent's copy of the connection, or a negative errno value. */
int agent_borrow_link(void);

/* With remap, the agent refuses every batch from now on. The caller holds the layout lock. */
void agent_expect_pins(void);

/* The program has memory that is both writable and executable. */
void agent_expect_code(void);

/* Returns once the batch that the agent is at work on, if any, has been answered. */
void agent_await_answer(void);
