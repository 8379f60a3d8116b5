/*
 * The steps of a batch that both methods share (method.h). Only the agent calls these.
 *
 * A page cannot simply be copied and then discarded, because another thread may write to it in
 * between, and that write would be lost. So the agent first moves the page itself to a staging
 * area. From then on a touch faults and waits for the daemon, and the copy is safe.
 *
 * From the claim of a batch to its answer the daemon may serve no fault, so nothing that the agent
 * does in that time may cause one.
 */
#pragma once

#include "common/channel.h"

#include <stdbool.h>

struct staging {
	int uffd;
	int socket;
	int kill_pipe; /* -1 unless the method needs one */
	size_t page_bytes;
	char *anchor;
	struct channel *channel;

	char *area;
	size_t pages;	   /* how many of the area's pages are ours */
	unsigned forfeits; /* how often the method has had to give some up */

	/* What the program's threads have told the agent; see agent.h. */
	_Atomic bool expects_pins;
	_Atomic bool expects_code;
};

/* Waits for the daemon's next byte. Returns false if it has hung up. */
bool staging_await_daemon(const struct staging *staging);
void staging_notify_daemon(const struct staging *staging);

/* Returns whether a batch was posted and is now the agent's. */
bool staging_claim(const struct staging *staging);

/* Sets the channel's state, and tells the daemon. */
void staging_announce(const struct staging *staging, enum channel_state state);

/* Replaces the area with a new and empty one. After a failure, `pages` is 0. */
void staging_open(struct staging *staging, int protection);

/* Maps empty pages. Either `address` is NULL, or `placement` is one of the MAP_FIXED flags. */
char *staging_map(char *address, size_t bytes, int protection, int placement);

/* Unmaps the area from its page `first` on. */
void staging_truncate(struct staging *staging, size_t first);

/* Call it before emptying the area. Otherwise that raises an event, and waits for the daemon. */
void staging_unregister(const struct staging *staging);

/* Where a page of the batch lies in the area, and where it belongs. */
char *staging_page(const struct staging *staging, size_t index);
void *staging_home(const struct staging *staging, size_t index);

/*
 * Neither method's call asks whether its source is ours, and shmat() replaces a mapping without an
 * event. This gives -ENOENT unless the pages lie within one registered mapping, and -EAGAIN if the
 * mappings are changing.
 */
long staging_check_source(const struct staging *staging, size_t first, size_t pages);

/* The same for the whole batch at once. */
long staging_check_sources(const struct staging *staging);

/*
 * Moves the batch's pages to the area and fills in the results. `take_run` is given neighbouring
 * pages. It returns how many it has taken, or a negative errno value if it has taken none.
 */
void staging_take(struct staging *staging,
		  long (*take_run)(struct staging *staging, size_t first, size_t pages));

/* Copies the pages that were taken to the channel. */
void staging_hand_over(const struct staging *staging);
