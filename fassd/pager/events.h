/*
 * Reads a space's userfaultfd, and applies what the kernel reports there.
 *
 * The page map is right only as long as it follows the program's mappings. The kernel sends an
 * event for each fork, mremap, discard and unmap, raw system calls included. It holds up the caller
 * and refuses every copy until that event has been read.
 *
 * A read returns faults ahead of events, whichever happened first. So the events of a read are
 * applied before its faults are handled, and no fault is served while an event is in the backlog.
 * An event is applied only when no page is leaving, so that a batch never sees its pages move.
 */
#pragma once

#include "fassd/pager/backlog.h"
#include "fassd/pager/work.h"

/* How far an event has been applied. Each step can be taken again. */
enum event_step {
	STEP_WAITING,
	STEP_BEGUN,
	STEP_VACATED, /* an mremap's target is empty */
};

/* An event stays on the shelf until it is applied. */
struct filed_event {
	uint32_t owner;
	uint32_t step;
	int64_t serial;
	struct event event;
};

struct events {
	struct backlog backlog;
	bool has_paused;	/* for an event that was overtaken */
	uint64_t awaited_since; /* when an event was first seen to be on its way, or 0 */
	ev_io watcher;
};

/* Has the loop watch the userfaultfd, unless reading it has to wait. */
void events_listen(struct space *space);

/* Applies the backlog and settles the doubts that it leaves, as far as that can be done now. */
void events_apply(struct space *space);

/*
 * A kernel can begin an event and never send it: Linux 7.3 does when it refuses to lower the break.
 * No fault can be served after that, so the process is killed rather than left to hang.
 */
void events_watch_for_loss(struct space *space);

/* For a takeover: adds a filed event to the backlog, and then goes on where the predecessor was. */
bool events_restore(struct space *space, uint32_t id);
void events_resume(struct space *space);

/* Applies all that is left, as a fork may be among it. The space has no batch. */
void events_close(struct space *space);
