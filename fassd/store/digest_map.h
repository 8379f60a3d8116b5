/*
 * Finds slots by their digest. The kernel reads a page from swap, frees its place, and later
 * writes the same bytes to another. Nothing but the bytes tells that it is the same page.
 *
 * The table has a fixed size. A digest has a few places to choose from, and when they are all
 * taken, an older entry is pushed out. The caller keeps each slot alive while it is entered.
 */
#pragma once

#include "fassd/store/slot.h"

struct digest_map {
	const struct slots *slots;
	struct table entries;
	uint32_t count;
	uint32_t hand;
};

/* Returns 0 or -ENOMEM. */
int digest_map_init(struct digest_map *digest_map, const struct slots *slots, uint32_t entries);
void digest_map_free(struct digest_map *digest_map);

/* Enters a slot. Returns the one that had to go for it, which may be the same, or SLOT_NONE. */
slot_id digest_map_add(struct digest_map *digest_map, slot_id id);

/* Removes the slot with this digest and returns it, or else SLOT_NONE. */
slot_id digest_map_take(struct digest_map *digest_map, struct digest digest);

/* Removes a slot that nobody needs and returns it, or else SLOT_NONE. */
slot_id digest_map_evict(struct digest_map *digest_map);
