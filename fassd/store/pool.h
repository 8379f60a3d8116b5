/*
 * The compressed pool: which pages wait in RAM, in whose name, and which must go to flash next.
 * Each group has two queues, oldest first: one for warm pages and one for the rest. Incompressible
 * pages that are not warm only pass through, in a queue that all groups share.
 */
#pragma once

#include "fassd/store/arena.h"

struct pool {
	struct slots *slots;
	struct arena arena;
	struct table groups;
	struct heap oldest[2]; /* by warmth: the groups, keyed by the age of their oldest page */
	struct heap pressed;   /* the groups that are over their own limit */
	slot_id passing;
	uint64_t passing_bytes;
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

/* Leaves an empty pool with the default group alone, and `bytes` that never change. */
int pool_fix(struct pool *pool, size_t bytes);

/* Makes sure that the next `pages` calls of pool_add() find room. Returns 0 or -ENOMEM. */
int pool_promise(struct pool *pool, size_t pages);

/* Takes in a slot whose bytes were written at arena_next(). */
void pool_add(struct pool *pool, slot_id id, struct store_hint hint);

/* Takes a slot back from flash, in room that was not promised. Call pool_can_adopt() first. */
bool pool_can_adopt(struct pool *pool);
void pool_adopt(struct pool *pool, slot_id id, const void *compressed);

void pool_remove(struct pool *pool, slot_id id);

/* After pool_expire(), the pages that had arrived by the latest pool_mark() must go. */
void pool_mark(struct pool *pool);
void pool_expire(struct pool *pool);

/* The slot that must go to flash next, or SLOT_NONE if every limit is kept and none has expired. */
slot_id pool_next_out(const struct pool *pool, bool *warm);

/* About how much must go. It is 0 exactly when pool_next_out() finds nothing. */
uint64_t pool_outbound_bytes(const struct pool *pool);

group_id pool_group_new(struct pool *pool);
void pool_group_free(struct pool *pool, group_id id);
void pool_limit_group(struct pool *pool, group_id id, uint64_t bytes);
uint64_t pool_group_bytes(const struct pool *pool, group_id id);
