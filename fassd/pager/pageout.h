/*
 * The page-out queue puts the pages of an answered batch into the store.
 *
 * Compressing a whole batch at once would delay page faults. So the loop stores one page, checks
 * for faults, and then stores the next. The pages go in the batch's own order, so that neighbours
 * stay together on flash.
 *
 * With a second core, the store's compression thread works on copies of the pages meanwhile. That
 * thread may get no processor time, so nothing waits for it. Each page stays in the channel until
 * it is stored, and the loop can always compress it from there.
 */
#pragma once

#include "common/channel.h"
#include "fassd/pager/pagemap.h"

struct space;

/* A page is known by its index in the batch, and the masks have a bit for each. */
struct pageout {
	struct compress_job *job[CHANNEL_MAX_PAGES]; /* or NULL */
	uint32_t unstored;
	uint32_t unoffered; /* These have no compression job yet. */
	bool is_overdue;    /* The loop stays awake for the rest. */
	uint32_t age;	    /* It advances as pages leave; see policy.h. */
	uint64_t pages;	    /* how many have left the space */
};

struct all_pageouts {
	uint64_t pages;
	uint64_t zero_pages;
};

/* The entries that a child inherits hold times by its parent's age. */
void pageout_inherit(struct space *child, const struct space *parent);

/* `taken` has a bit for each page of the batch that is in the channel. */
void pageout_begin(struct space *space, uint32_t taken);

/* Stores the pages whose jobs are ready and at most one other, and comes back for the rest. */
void pageout_work(struct space *space);

/* These store one page of the queue at once: the one at an index, or the first. */
void pageout_store(struct space *space, unsigned at);
void pageout_store_next(struct space *space);

/* Stores a page that is leaving, from `bytes`. `job` is a compression job for it, or NULL. */
void pageout_store_bytes(struct space *space, page_no page, const char *bytes,
			 struct compress_job *job);

/* Gives up the pages that are left in the queue, if any. */
void pageout_end(struct space *space);
