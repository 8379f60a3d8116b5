/*
 * Serves page faults. Each starts in fault_handle().
 *
 * One thread serves all programs, so it can never wait for one fault. A fault that cannot be served
 * at once is parked, with a note of what it waits for.
 *
 * Meanwhile its page may be unmapped, moved, discarded or brought in by another thread. So a parked
 * fault remembers nothing about the page. Each try starts afresh from the page map.
 */
#pragma once

#include "fassd/pager/pagein.h"
#include "fassd/pager/waits.h"
#include "fassd/pager/work.h"

#include <sys/types.h>

/* Further faults are forgotten, and their threads are woken later to fault again. */
#define PARKED_FAULTS 12

enum wait {
	WAIT_NONE,
	WAIT_ROOM,   /* It is in the list of an account that is full. */
	WAIT_READ,   /* The chip is reading its page. */
	WAIT_READER, /* The pool has too many reads under way to start another. */
	WAIT_SPACE, /* A batch or an event is in the way. It is tried with the space's next work. */
};

struct fault {
	struct list node;
	struct pagein pagein;
	uint64_t began_at;
	enum wait wait;
};

struct faults {
	struct fault parked[PARKED_FAULTS];
	unsigned parked_count;
	struct range unparked; /* It covers the faults for which there was no place. */
	struct fault prefetch; /* A prefetch waits as a fault does, one at a time. */
	pid_t last_tid;	       /* the last thread that faulted, as its own pid namespace counts */
	struct waits waits;
};

struct all_faults {
	struct list reading;	     /* those with WAIT_READ */
	struct list awaiting_reader; /* those with WAIT_READER */
};

void fault_handle(struct space *space, page_no page, uint32_t tid);

/*
 * Starts bringing in the first page of `rest` that is out, with at most `max_pages` in all, and
 * moves `rest` past that page. Returns false if none is out. The space is scheduled when the
 * prefetch has ended, and only then may the next one start.
 */
bool fault_prefetch(struct space *space, struct range *rest, uint64_t max_pages);
void fault_cancel_prefetch(struct space *space);

/*
 * A heap that has been filled up to its old end will fault on its new part next. If there is plenty
 * of room, this fills that part now, which saves the program a second wait for the daemon.
 */
void fault_anticipate(struct space *space, struct range growth);

/* Each tries again the faults that wait for one kind of thing. */
void fault_retry_space(struct space *space);
void fault_retry_room(struct account *account);
void fault_retry_reads(struct pager *pager);

/* Has every thread fault again whose fault a predecessor may have read. */
void fault_wake_all(struct space *space);

/* Gives all parked faults WAIT_SPACE, or ends them with WAIT_NONE. A prefetch is cancelled. */
void fault_requeue_all(struct space *space, enum wait wait);
