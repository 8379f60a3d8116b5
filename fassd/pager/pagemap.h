/*
 * A page map says where each page of a space is. It takes 6.8 bytes a page, in leaves of 64 pages
 * that exist only where pages do, so a reserved terabyte costs nothing.
 *
 *           page-in             batch              stored         unreadable
 *   EMPTY ───────────▶ RESIDENT ───────▶ LEAVING ───────────▶ OUT ───────────▶ LOST
 *                       ▲  ▲                │ refused          │
 *                       │  └─ UNEVICTABLE ◀─┘                  │
 *                       └────────────── page-in ───────────────┘
 *
 * An EMPTY page reads as zeros. A page for which the map had no room is EMPTY although it is in
 * RAM. That is safe, because only RESIDENT pages are ever evicted.
 */
#pragma once

#include "fassd/pager/pool/pool.h"
#include "fassd/pager/ranges.h"

enum page_state {
	PAGE_EMPTY,
	PAGE_RESIDENT,
	PAGE_UNEVICTABLE, /* It is in RAM, and the agent could not take it. */
	PAGE_LEAVING,
	PAGE_OUT,
	PAGE_LOST,
	PAGE_STATES,
};

/* Sets of states. */
#define PAGES(state) (1U << PAGE_##state)
#define PAGES_ANY (~PAGES(EMPTY))
#define PAGES_AWAY (PAGES(OUT) | PAGES(LOST))

struct entry {
	enum page_state state;
	handle_id handle;  /* needed while the page is out, cached otherwise */
	bool was_shared;   /* The last batch found it shared or pinned. */
	bool has_marker;   /* It is out, and the kernel was given a marker for it (markers.h). */
	uint16_t use;	   /* a page_use of policy.h */
	uint8_t idle_rank; /* See idle.h. */
};

/* Whether the process lacks the page, and it must not read as zeros. */
static inline bool entry_is_away(struct entry entry)
{
	return entry.state == PAGE_OUT || entry.state == PAGE_LOST;
}

static inline enum pool_hold entry_hold(struct entry entry)
{
	return entry.state == PAGE_OUT ? POOL_NEED : POOL_CACHE;
}

#define PAGEMAP_LEAF_PAGES 64

/* The masks follow from the words. */
struct leaf {
	uint32_t owner;
	uint64_t number; /* a page number divided by the pages in a leaf */
	uint64_t used_mask;
	uint64_t resident_mask;
	uint32_t word[PAGEMAP_LEAF_PAGES];
	uint16_t use[PAGEMAP_LEAF_PAGES];
};

/* The owner sets the first three members, and zeroes the rest. */
struct pagemap {
	struct shelf *leaves;
	uint32_t owner;
	int64_t *quota; /* leaves that this map and its owner's others may still take */
	struct branch *branch;
	uint32_t count;
	uint32_t capacity;
	uint32_t recent;
	uint64_t pages[PAGE_STATES]; /* how many are in each state but EMPTY */
};

struct entry pagemap_get(struct pagemap *map, page_no page);

/* The state and the handle change with one store. Fails only for a page in a new leaf, for want of
 * memory or quota. */
bool pagemap_set(struct pagemap *map, page_no page, struct entry entry);

/* The first page in `range` whose state is one of `states`, or PAGE_NO_END. */
page_no pagemap_next(struct pagemap *map, struct range range, unsigned states);

#define PAGEMAP_FOR_EACH(page, map, within, states)                                                \
	for (page_no page = pagemap_next(map, within, states); page != PAGE_NO_END;                \
	     page = pagemap_next(map, (struct range){page + 1, (within).end}, states))

/* Frees the leaves around `range` that have become empty. */
void pagemap_prune(struct pagemap *map, struct range range);

/* Adds a leaf that a predecessor has left. Returns false for want of memory. */
bool pagemap_restore(struct pagemap *map, uint32_t leaf);

uint64_t leaves_bytes(const struct shelf *leaves);
