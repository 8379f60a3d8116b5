/*
 * What a client and the daemon share besides messages: the anchor and the channel.
 * The daemon believes nothing that it reads here.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

/* The anchor is three pages in the client, at an address that fork() keeps. */
enum anchor_page {
	/*
	 * Wiped by fork(). A touch makes the daemon fill in the space's token, by which a child
	 * claims its space. Discarding it wakes the agent, for a thread that has no descriptor.
	 */
	ANCHOR_BEACON,
	/* Gets a token, which is never 0, before the userfaultfd is closed with no page out. */
	ANCHOR_ALL_CLEAR,
	/*
	 * A mapping of an empty memfd. Its inode in /proc/PID/maps marks the client and those
	 * forks of it that have not claimed their spaces. It is never registered.
	 */
	ANCHOR_TAG,
	ANCHOR_PAGES,
};

/*
 * An order, by who takes each step. Either side wakes the other with a byte on the agent's socket.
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
 * The daemon suspends an order while it reads the userfaultfd, and withdraws it if that brings an
 * event: an order must not outlive the mappings that it was made for.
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

/* What became of one page of an order. */
enum channel_result {
	CHANNEL_AGAIN,	 /* not tried: the mappings are changing */
	CHANNEL_TAKEN,	 /* its bytes are in the channel */
	CHANNEL_HOLE,	 /* there was no page */
	CHANNEL_SHARED,	 /* pinned, or once shared by fork(); the agent is curing the latter */
	CHANNEL_REFUSED, /* locked, or not writable */
};

#define CHANNEL_MAX_PAGES 30

/* The first page of the channel. The bytes of the order's pages follow it. */
struct channel {
	_Atomic uint32_t state;
	/* From the daemon. */
	_Atomic uint32_t pages_out; /* non-zero while the process cannot do without the daemon */
	_Atomic uint32_t disturbed; /* an event came while the order was claimed */
	_Atomic uint32_t dismissed; /* the client may set this too */
	uint32_t count;
	/* From the agent, before its first byte. The staging area can move between two orders. */
	uint32_t agent_tid;
	uint64_t staging;

	uint64_t address[CHANNEL_MAX_PAGES];
	uint8_t result[CHANNEL_MAX_PAGES];
	/* From the agent: why it refuses whole orders, as an enum wire_obstacle. */
	_Atomic uint8_t obstacle;
};

/* Pages in an order: the channel stays within 128 KiB, unless pages are huge. */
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
