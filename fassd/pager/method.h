/*
 * How pages leave a process: by UFFDIO_MOVE (method_move.c), or on kernels before 6.8 by mremap()
 * (method_remap.c). The setting `evict` chooses one for the whole daemon.
 *
 * The two race with the program in different ways. That matters only while the agent is at work on
 * a batch, and these are the calls that the pager makes in that time. libfass/method.h is the
 * agent's side.
 */
#pragma once

#include "fassd/pager/backlog.h"

#include <sys/types.h>

struct space;

/* What a method notes about the present batch. A mask has a bit for each page of the batch. */
struct method_state {
	uint32_t suspect;   /* If one of these was taken, it may have been another mapping's. */
	uint32_t safe;	    /* With move: these were taken before the last read of events. */
	bool awaits_answer; /* With move: the userfaultfd has an event that must not be read yet. */
	bool is_undone;	    /* With remap: the agent was told to put the pages back. */
};

struct method {
	/* A batch is about to be posted. */
	void (*begin)(struct space *space);
	/* Does what the agent's progress, or the time that has passed, calls for. */
	void (*follow)(struct space *space);
	/* How many of the `wanted` messages may be read from the userfaultfd now. */
	size_t (*limit_read)(struct space *space, size_t wanted);
	/*
	 * Sees each event as it is read; `pages` is the mask of the batch's pages in its range.
	 * Returns true if the agent has raised the event, so that it is not to be applied.
	 */
	bool (*absorb)(struct space *space, const struct event *event, uint32_t pages);

	/* Makes sure that the agent takes no more pages. It is NULL if there is no way to. */
	bool (*disarm)(struct space *space);
	/* Whether pages that were taken may be pinned. It is NULL if the kernel refuses those. */
	bool (*may_pin)(pid_t pid);

	bool needs_kill_pipe;
	const char *unmanaged_cause; /* the usual reason why memory stays outside the budget */
};

extern const struct method method_move;
extern const struct method method_remap;
