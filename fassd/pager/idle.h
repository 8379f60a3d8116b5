/*
 * idle-after sends pages to flash that have not been used for that long, even with RAM to spare.
 *
 * The daemon cannot see access bits, so it finds out by trial. Each round evicts the resident pages
 * to the pool, where a page that is in use soon comes back from. What is still in the pool a period
 * later has not been used, and goes to flash. A trial ends when the pool is full, so no page that
 * is in use costs a write. It passes over pages that a fork has shared, because each process would
 * store a copy of its own.
 *
 * A trial does cost the program a fault. So each page has a rank, which counts the trials that it
 * has come back from in a row, and a page of rank r is tried only in every 4^r-th round. If a
 * process has not run at all for a period, none of its pages is in use. All of them are evicted
 * then, whether the pool has room or not.
 *
 *   RESTING ── a page is resident ──▶ WAITING ── a period ──▶ TRYING ── all spaces are done ──┐
 *      ▲                               │   ▲                                                  │
 *      └── no page is resident or in ──┘   └──────────────────────────────────────────────────┘
 *          the pool any more
 *
 * With auto there are no trials. Pages that reclaim has put in the pool, and that have stayed there
 * for a period, go to flash when room is next wanted.
 */
#pragma once

#include "fassd/pager/bulk.h"

#include <ev.h>

#define IDLE_MAX_RANK 4

struct pager;

struct idle {
	bool is_trying;
	bool has_slept; /* through the last period */
	struct eviction eviction;
	uint64_t processor_ns; /* the process's, when that period began */

	/* After it has slept, what is left cannot go, until it has a further fault. */
	bool is_drained;
	uint64_t drained_at_faults;

	/* Which of the 64 pages from `window` on are the process's alone. */
	page_no window;
	uint64_t exclusive;
};

enum idle_phase {
	IDLE_RESTING,
	IDLE_WAITING,
	IDLE_TRYING,
};

struct all_idle {
	enum idle_phase phase;
	uint32_t round;
	ev_timer timer;

	/* With auto, the pool is marked a little after room was wanted. */
	ev_timer marker;
	uint64_t marked_at; /* 0 once those pages have been sent */
};

/* Call it at the start, when the period has changed, and at the end. */
void idle_reset(struct pager *pager);

/* Call it when an account is short of room. */
void idle_note_need(struct pager *pager);

void idle_work(struct space *space);
