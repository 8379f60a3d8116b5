/*
 * What a client and the daemon share besides messages: the anchor and the channel. A client can
 * write anything here at any time, so the daemon believes nothing that it reads.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

/*
 * When a process forks, the kernel gives the daemon a userfaultfd for the child, but does not say
 * which process that is. And a pid alone proves nothing, as it can be reused. The anchor answers
 * both. It is three pages in the client, at an address that fork() keeps.
 */
enum anchor_page {
	/*
	 * fork() wipes this page. When it is touched, the daemon fills in the space's secret token,
	 * which only that address space can thus learn. A child claims its space with the token.
	 * Discarding the page makes the daemon wake the agent, which takes no descriptor.
	 */
	ANCHOR_TOKEN,
	/*
	 * This page is filled with something other than zeros before the userfaultfd is closed with
	 * no page out. If both pages read as zeros, the daemon has died and pages may be missing.
	 */
	ANCHOR_ALL_CLEAR,
	/*
	 * This page maps an empty memfd, whose name is the space's tag. The daemon signals or reads
	 * a process only if /proc/PID/maps shows that tag. A fork has its parent's tag until it has
	 * claimed its space. The page is never registered.
	 */
	ANCHOR_TAG,
	ANCHOR_PAGES,
};

/*
 * The handshake for an eviction batch. Each arrow names who takes the step. Either side wakes the
 * other with a byte on the agent's socket.
 *
 *          daemon           agent              agent
 *   IDLE ─────────▶ POSTED ───────▶ CLAIMED ──────────────────────────────▶ ANSWERED
 *                    ▲  │ daemon       │ agent, with remap                      ▲
 *             daemon │  ▼              ▼         daemon                  agent  │
 *                  SUSPENDED         MOVED ────────────────▶ KEEP or UNDO ──────┘
 *                       │ agent
 *                       ▼
 *                    MISSED
 *
 * Both sides leave POSTED by compare-and-swap, so only one of them can win. MISSED tells the daemon
 * that the agent has to be woken again. fassd/pager/batch.h says why a batch is suspended.
 *
 * An agent that is woken in IDLE gives the RAM of the batch's pages back. The daemon must not do
 * that itself, as the client could make it wait for the file's lock.
 */
enum channel_state {
	CHANNEL_IDLE,
	CHANNEL_POSTED,
	CHANNEL_SUSPENDED,
	CHANNEL_MISSED,
	CHANNEL_CLAIMED,
	CHANNEL_MOVED,
	CHANNEL_KEEP,
	CHANNEL_UNDO,
	CHANNEL_ANSWERED,
};

/* What became of one page of a batch. */
enum channel_result {
	CHANNEL_AGAIN,	 /* It was not tried, because the mappings are changing. */
	CHANNEL_TAKEN,	 /* Its bytes are in the channel. */
	CHANNEL_HOLE,	 /* There was no page. */
	CHANNEL_SHARED,	 /* It is pinned, or fork() has shared it and the agent will unshare it. */
	CHANNEL_REFUSED, /* It is locked, or not writable. */
};

#define CHANNEL_MAX_PAGES 30

/* The first page of the channel. The bytes of the batch's pages follow it. */
struct channel {
	_Atomic uint32_t state;
	/* From the daemon. */
	_Atomic uint32_t pages_out; /* non-zero while the process cannot do without the daemon */
	_Atomic uint32_t disturbed; /* an event came while the batch was claimed */
	_Atomic uint32_t dismissed; /* set by the client, to end its agent */
	uint32_t count;
	/* From the agent, before its first byte. The staging area can move between two batches. */
	uint32_t agent_tid;
	uint64_t staging;

	uint64_t address[CHANNEL_MAX_PAGES];
	uint8_t result[CHANNEL_MAX_PAGES];
	/* From the agent: why it refuses whole batches, as an enum wire_unevictable. */
	_Atomic uint8_t unevictable;

	_Atomic uint8_t expects_code; /* from the daemon: some pages are writable and executable */
	uint8_t wants_markers;	      /* from the daemon; see fassd/pager/markers.h */
	uint32_t marked;	      /* from the agent: a bit for each page that it has marked */

	/* From the daemon: signals that were sent to the agent itself, with signal 1 in bit 0. */
	_Atomic uint32_t signals[2];
};

/* Pages in a batch: the channel stays within 128 KiB, unless pages are huge. */
static inline size_t channel_pages(size_t page_bytes)
{
	size_t pages = CHANNEL_MAX_PAGES * (size_t)4096 / page_bytes;

	return pages < 4 ? 4 : pages;
}

static inline size_t channel_bytes(size_t page_bytes)
{
	return (1 + channel_pages(page_bytes)) * page_bytes;
}

static inline char *channel_page(struct channel *channel, size_t index, size_t page_bytes)
{
	return (char *)channel + (1 + index) * page_bytes;
}
