/*
 * A priority queue of small numbers, any of which can be removed or given a new key. Keys are
 * compared as sequence numbers, so they may wrap. A zeroed struct is an empty heap.
 */
#pragma once

#include "common/table.h"

#include <stdbool.h>
#include <stdint.h>

struct heap_entry {
	uint32_t key;
	uint32_t id;
};

struct heap {
	struct table entries;
	struct table positions; /* by id: 1 + its index in `entries`, or 0 */
	uint32_t count;
};

/* Makes room for the ids below `ids`. Returns 0 or -ENOMEM. */
int heap_reserve(struct heap *heap, uint32_t ids);
void heap_free(struct heap *heap);

/* Adds `id`, or changes its key. */
void heap_set(struct heap *heap, uint32_t id, uint32_t key);

/* Does nothing if `id` is absent. */
void heap_remove(struct heap *heap, uint32_t id);

/* The entry with the lowest key, or NULL. */
const struct heap_entry *heap_first(const struct heap *heap);
