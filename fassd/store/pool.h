/*
 * The compressed pool: which pages wait in RAM, in whose name, and which must make room next.
 *
 * A page is either fresh (codec.h) or final, which is the form that it would have on flash. A pool
 * that is over its limit has its oldest fresh pages recompressed, until they are down to their
 * share. Only then do its oldest final pages go to flash.
 *
 * A final page may stay after it has come back, as the copy of a resident page. It is dropped when
 * its turn comes to be written.
 *
 * For each form, a group has two queues, oldest first: one for warm pages and one for the rest.
 * Incompressible pages that are not warm only pass through, in a queue that all groups share.
 */
#pragma once

#include "fassd/store/arena.h"

struct pool {
	struct slots *slots;
	struct arena arena;
	struct table groups;
	/* For each queue: the groups, keyed by the age of its first page. */
	struct heap oldest[2][2];
	struct heap pressed; /* the groups that are over their own limit */
	slot_id passing;
	uint64_t passing_bytes;
	uint64_t fresh_bytes;
	uint64_t pressed_bytes; /* by how much they are over, together */
	uint32_t groups_touched;
	group_id first_free_group;
	uint64_t limit_bytes;
	uint64_t arrivals;
	uint64_t marked_tick;  /* by pool_mark() */
	uint64_t expired_tick; /* pages that arrived before this one must go */
	uint32_t pages;
	size_t promised_pages; /* by pool_promise(), and not yet taken */
};

/* Returns 0 or -ENOMEM. Call pool_free() in either case. */
int pool_init(struct pool *pool, struct slots *slots, size_t page_bytes);
void pool_free(struct pool *pool);

/* Leaves an empty pool with the default group alone, and no memory of its own. */
int pool_fix(struct pool *pool);

/* Makes sure that the next `pages` calls of pool_add() find room. Returns 0 or -ENOMEM. */
int pool_promise(struct pool *pool, size_t pages);

/* Takes in a slot whose bytes were written at arena_next(). */
void pool_add(struct pool *pool, slot_id id, struct store_hint hint, bool is_fresh);

/* Takes in a final page, in room that was not promised. Call pool_can_adopt() first. */
bool pool_can_adopt(struct pool *pool);
void pool_adopt(struct pool *pool, slot_id id, const void *compressed, struct store_hint hint);

/* Treats a final page that is in the pool as if it had just arrived. */
void pool_requeue(struct pool *pool, slot_id id, struct store_hint hint);

/* Returns the hint that the slot came with. */
struct store_hint pool_remove(struct pool *pool, slot_id id);

/* These remove one copy of a resident page, or all. The second looks at every final page. */
void pool_drop(struct pool *pool, slot_id id);
void pool_drop_copies(struct pool *pool);

/* Takes a slot in any place. */
bool pool_is_fresh(const struct pool *pool, const struct slot *slot);

/* After pool_expire(), the pages that had arrived by the latest pool_mark() must go. */
void pool_mark(struct pool *pool);
void pool_expire(struct pool *pool);

struct pool_victim {
	slot_id slot;
	bool is_warm;
	bool may_stay; /* It is fresh, and need only be recompressed. */
};

/* The slot that must make room next. SLOT_NONE if every limit is kept and none has expired. */
struct pool_victim pool_next_out(const struct pool *pool);

/* SLOT_NONE if no page is fresh. */
slot_id pool_oldest_fresh(const struct pool *pool);

/* About how much must go. It is 0 exactly when pool_next_out() finds nothing. */
uint64_t pool_outbound_bytes(const struct pool *pool);

group_id pool_group_new(struct pool *pool);
void pool_group_free(struct pool *pool, group_id id);
void pool_limit_group(struct pool *pool, group_id id, uint64_t bytes);
uint64_t pool_group_bytes(const struct pool *pool, group_id id);
