/* The slots of the truth, and the rings that link those of one block or write head. */
#pragma once

#include "fassd/flashlog/truth.h"

static inline struct slot *slot_at(const struct roster *slots, slot_id id)
{
	return (struct slot *)slots->entries->base + id;
}

static inline uint32_t slot_bytes(const struct slot *slot)
{
	return (uint32_t)slot->last_byte + 1;
}

static inline struct packed slot_page(const struct slot *slot, const void *bytes)
{
	return (struct packed){bytes, slot_bytes(slot), slot->digest};
}

static inline void slot_move(struct slot *slot, enum slot_place place, uint64_t address)
{
	slot->place = place & 0xfU;
	slot->address = address & SLOT_ADDRESS_MASK;
}

/* A ring is named by its first slot, or by SLOT_NONE. It is in the order of the addresses. */
void slot_ring_add(struct roster *slots, slot_id *ring, slot_id id);
void slot_ring_remove(struct roster *slots, slot_id *ring, slot_id id);

/* Returns SLOT_NONE after the last. */
static inline slot_id slot_ring_next(const struct roster *slots, slot_id ring, slot_id id)
{
	slot_id next = slot_at(slots, id)->next;

	return next == ring ? SLOT_NONE : next;
}
