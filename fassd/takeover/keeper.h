/*
 * The keeper is the process that init starts. It holds the state and the descriptors, and forks a
 * daemon on them: at the start, and whenever the last one has died, has stalled or is restarted.
 *
 * With mode = system, everything on the machine may be waiting for that successor. So the keeper
 * has one thread, never waits for swap, and writes no log while there is any. Its code is locked,
 * and so is the successor's, which is the same. What may wait is left to a child.
 */
#pragma once

#include "fassd/takeover/link.h"

struct keeper_hooks {
	void *context;
	/* These two run in a child. The first is the daemon, and returns its exit status. */
	int (*serve)(void *context, struct link *link);
	void (*do_chore)(void *context, uint32_t chore, int fd);
	/* There will be no successor: ends what the daemon has left, and tells of any loss. */
	void (*clean_up)(void *context);
	/* Locks what a successor needs in RAM until it serves. */
	void (*lock)(void *context);
	/* For a swap device: the keeper and a successor are real-time, and borrow memory. */
	bool is_urgent;
};

/* Starts a daemon, unless there is one. Returns the exit status once the service has ended. */
int keeper_run(struct estate *estate, const struct keeper_hooks *hooks);
