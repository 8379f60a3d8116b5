/*
 * The slot table: 32 bytes for each stored page. The lowest free numbers are given out first, and
 * parts of the table that fall empty go back to the kernel.
 *
 *   put ─▶ POOL ─▶ HEAD ─▶ FLASH ─▶ LOST       (beyond repair)
 *    │      ▲ │     ▲       │ │
 *    │      │ │     └───────┤ │                (the collector: relocate)
 *    │      └─┼─────────────┘ │                (the collector: swap-in)
 *    │        └───▶ DROPPED ◀─┘                (cached, but nobody needs the bytes)
 *    └─▶ REPEATED
 *
 * A MEMBER stands apart: it only keeps the digest of one page of a bundle, for array.c.
 */
#pragma once

#include "fassd/store/codec.h"
#include "fassd/store/heap.h"
#include "fassd/store/store.h"

/* 64 GiB in pages of 4 KiB. */
#define SLOT_LINK_BITS SLOT_BITS
#define SLOT_LINK_MASK ((1U << SLOT_LINK_BITS) - 1)
#define SLOT_ADDRESS_BITS 35
#define SLOT_ADDRESS_MASK ((UINT64_C(1) << SLOT_ADDRESS_BITS) - 1)
#define SLOT_MAX_BYTES 65536

enum slot_place {
	SLOT_UNUSED,
	SLOT_REPEATED,
	SLOT_POOL,
	SLOT_HEAD,
	SLOT_FLASH,
	SLOT_DROPPED,
	SLOT_LOST,
	SLOT_MEMBER,
};

struct slot {
	union {
		struct digest digest;
		uint64_t word; /* SLOT_REPEATED */
	};
	uint64_t address : SLOT_ADDRESS_BITS; /* its meaning is up to the place */
	uint64_t last_byte : 16;
	uint64_t needs : 13;
	/* The ring of its queue in the pool, of its write head or of its block. */
	uint64_t prev : SLOT_LINK_BITS;
	uint64_t next : SLOT_LINK_BITS;
	uint64_t caches : 13;
	uint64_t place : 3;
};

_Static_assert(sizeof(struct slot) == 32, "the daemon's size is mostly this");

struct slots {
	struct table entries;
	struct table chunks;
	struct heap roomy; /* the chunks that have a free number */
	uint32_t chunk_count;
	uint32_t chunks_in_use;
	uint32_t idle_chunk; /* 1 + the chunk that fell empty last and still has its RAM, or 0 */
	uint32_t count;
};

/* Makes sure that `more` calls of slot_new() succeed. Returns 0 or -ENOMEM. Moves the table. */
int slots_reserve(struct slots *slots, size_t more);
void slots_free(struct slots *slots);

/* Gives back the RAM that is kept only to save system calls. */
void slots_trim(struct slots *slots);
uint64_t slots_bytes(const struct slots *slots);

/* Returns the number of a zeroed entry. */
slot_id slot_new(struct slots *slots);
void slot_delete(struct slots *slots, slot_id id);

static inline struct slot *slot_at(const struct slots *slots, slot_id id)
{
	return (struct slot *)slots->entries.base + id;
}

static inline uint32_t slot_bytes(const struct slot *slot)
{
	return (uint32_t)slot->last_byte + 1;
}

static inline void slot_move(struct slot *slot, enum slot_place place, uint64_t address)
{
	slot->place = place & 7U;
	slot->address = address & SLOT_ADDRESS_MASK;
}

/* A ring is named by its first slot, or by SLOT_NONE while it is empty. */
void slot_ring_append(struct slots *slots, slot_id *ring, slot_id id);
void slot_ring_remove(struct slots *slots, slot_id *ring, slot_id id);

/* Returns SLOT_NONE after the last. */
static inline slot_id slot_ring_next(const struct slots *slots, slot_id ring, slot_id id)
{
	slot_id next = slot_at(slots, id)->next;

	return next == ring ? SLOT_NONE : next;
}
