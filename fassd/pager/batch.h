/*
 * An eviction batch asks a space's agent for some of its pages. A space has one at a time.
 *
 *   NONE ── post ──▶ OUT ── the agent answers ──▶ BACK ── all pages are stored ──▶ NONE
 *                    ▲ │
 *                    │ ▼
 *                 SUSPENDED ── an event was read, or a page is wanted back ──▶ NONE
 *
 * A batch names pages by their addresses, and the program may change its mappings at any time. The
 * agent would then take a page from whatever has been mapped there since. So a batch must not
 * outlive the mappings that it was made for.
 *
 * The kernel holds up the thread that changes a mapping until the daemon has read the event. So
 * before each read of the userfaultfd, the daemon suspends a batch that the agent has not claimed
 * yet, and if the read brings an event, the batch is withdrawn. Once the agent has claimed the
 * batch, the method decides what may be read (method.h). common/channel.h draws the handshake.
 */
#pragma once

#include "common/channel.h"
#include "fassd/pager/backlog.h"

struct space;

enum batch_phase {
	BATCH_NONE,
	BATCH_OUT,	 /* The agent has it, or is about to. */
	BATCH_SUSPENDED, /* The userfaultfd is being read. */
	BATCH_BACK,	 /* Its pages are in the page-out queue. */
};

/* An agent can be stopped or starved at any point, and nobody must wait for it for long. */
enum batch_delay {
	DELAY_NONE,
	DELAY_SLOW,	 /* Other spaces are asked for pages instead. */
	DELAY_LATE,	 /* Other spaces' faults no longer wait for room from this one. */
	DELAY_ABANDONED, /* Nor do its own, and its pages may be rescued (rescue.h). */
};

struct batch {
	enum batch_phase phase;
	enum batch_delay delay;
	unsigned count;
	page_no page[CHANNEL_MAX_PAGES];
	uint32_t rescued;	 /* a bit for each page that is no longer the batch's */
	unsigned failures;	 /* how many batches in a row have come to nothing */
	uint32_t unevictable_ms; /* how long pages that the agent could not take are left alone */
};

struct all_batches {
	uint64_t pages; /* The pool has memory set aside for these. */
};

/* Returns how many pages a new batch may have, or 0 if there can be none now. */
unsigned batch_begin(struct space *space);

/* Adds a resident page. One that has to stay in RAM becomes unevictable instead. */
void batch_add(struct space *space, page_no page);

/* Sends the batch to the agent, if it has a page. */
void batch_post(struct space *space);

/* Follows the agent and the clock. If `is_urgent`, an answer is stored whole, not page by page. */
void batch_work(struct space *space, bool is_urgent);

/* Puts a page of an answer into the pool now. Returns false if there is none. */
bool batch_store_next(struct space *space);

/* Makes a page that is leaving resident or out. Returns false if the agent is at work on it. */
bool batch_recall(struct space *space, page_no page);

/* Takes a page off a batch that the agent is at work on. One that was not stored stays in RAM. */
void batch_cross_off(struct space *space, unsigned at);

/* Ends the batch, unless the agent is at work on it. Returns whether there is none now. */
bool batch_end(struct space *space);

/* Ends the batch and the agent. If the agent was at work, the batch's pages are lost. */
void batch_drop_agent(struct space *space);

/* The RAM that its channel takes. The agent empties that within a second of a batch. */
size_t batch_channel_bytes(const struct space *space);

/* Takes over the batch that the ledger has, once the agent is restored. */
void batch_restore(struct space *space);

/*
 * These bracket each read of the userfaultfd. The first returns how many of the `wanted` messages
 * may be read; if that is 0, the second is not needed. Afterwards the batch is still there only if
 * the read brought no event, or if the agent is at work.
 */
size_t batch_suspend(struct space *space, size_t wanted);
void batch_resume(struct space *space, bool had_events);

/* Shows the batch each event as it is read. Returns true for one that the agent has raised. */
bool batch_absorb(struct space *space, const struct event *event);
