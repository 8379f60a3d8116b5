/*
 * The page-out queue puts the pages of an answered batch into the pool.
 *
 * Compressing a whole batch at once would delay page faults. So the loop stores one page,
 * checks for faults, and then stores the next. The pages go in the batch's own order, so that
 * neighbours stay together on flash.
 */
#pragma once

#include "fassd/pager/pagemap.h"

struct space;

struct pageout {
	uint32_t unstored; /* a bit for each page of the batch that is in the queue */
	uint32_t marked;   /* and for each that has a marker */
};

/* The entries that a child inherits hold times by its parent's age. */
void pageout_inherit(struct space *child, const struct space *parent);

/* `taken` has a bit for each page of the batch that is in the channel. */
void pageout_begin(struct space *space, uint32_t taken, uint32_t marked);

/* Stores one page, and comes back for the rest. */
void pageout_work(struct space *space);

/* These store one page of the queue at once: the one at an index, or the first. */
void pageout_store(struct space *space, unsigned at);
void pageout_store_next(struct space *space);

/* Stores a page that is leaving, from `bytes`. */
void pageout_store_bytes(struct space *space, page_no page, const char *bytes, bool has_marker);

/* Gives up the pages that are left in the queue, if any. */
void pageout_end(struct space *space);
