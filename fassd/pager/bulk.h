/*
 * A bulk operation pages a whole range out or in, because the program has asked for that. It may
 * take long, so it does a few pages at a time, and the loop serves faults in between. A space has
 * one at a time, and its client gets the reply when it has finished.
 */
#pragma once

#include "common/wire.h"
#include "fassd/pager/ranges.h"

struct space;

struct eviction {
	struct range rest;
	uint64_t max_pages; /* Other threads may undo the work, so it needs a bound. */
};

struct bulk {
	enum wire_op kind;    /* 0 while there is none */
	struct eviction left; /* A prefetch keeps its range and its bound here too. */
	uint64_t pages_in_before;
};

struct eviction bulk_plan_eviction(const struct space *space, struct range range);

/*
 * Posts the next batch of an eviction, if it can, with the resident pages that `is_wanted` accepts;
 * NULL accepts all. Call it with each piece of the space's work until it returns false.
 */
bool bulk_evict(struct space *space, struct eviction *eviction,
		bool (*is_wanted)(struct space *space, page_no page));

/* `kind` is WIRE_PAGE_OUT, WIRE_PREFETCH or WIRE_KEEP. The last only waits for the batch. */
void bulk_begin(struct space *space, enum wire_op kind, struct range range);

bool bulk_is_active(const struct space *space);

/* Ends the operation, if there is one, and replies to the client, if there is one. */
void bulk_end(struct space *space);

void bulk_work(struct space *space);
