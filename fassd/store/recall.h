/*
 * Finds slots by their digest. The kernel reads a page from swap, frees its place, and later
 * writes the same bytes to another. Nothing but the bytes tells that it is the same page.
 *
 * The table has a fixed size. A digest has a few places to choose from, and when they are all
 * taken, an older entry is pushed out. The caller keeps each slot alive while it is entered.
 */
#pragma once

#include "fassd/store/slot.h"

struct recall {
	const struct slots *slots;
	struct table entries;
	uint32_t count;
	uint32_t hand;
};

/* Returns 0 or -ENOMEM. */
int recall_init(struct recall *recall, const struct slots *slots, uint32_t entries);
void recall_free(struct recall *recall);

/* Enters a slot. Returns the one that had to go for it, which may be the same, or SLOT_NONE. */
slot_id recall_add(struct recall *recall, slot_id id);

/* Removes the slot with this digest and returns it, or else SLOT_NONE. */
slot_id recall_take(struct recall *recall, struct digest digest);

/* Removes a slot that nobody needs and returns it, or else SLOT_NONE. */
slot_id recall_evict(struct recall *recall);
