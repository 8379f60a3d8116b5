/*
 * Gives out the entries of a table by number. The lowest free numbers go first, so the table stays
 * dense, and parts of it that fall empty go back to the kernel. Number 0 is never given out.
 */
#pragma once

#include "fassd/base/heap.h"
#include "fassd/base/vault.h"

/* 64 GiB in pages of 4 KiB. */
#define ROSTER_BITS 24
#define ROSTER_MASK ((1U << ROSTER_BITS) - 1)

/* The caller sets the first four members, and zeroes the rest. */
struct roster {
	struct table *entries;
	size_t entry_bytes;
	bool keeps_memory;   /* then only roster_reserve() calls the kernel */
	struct vault *vault; /* that holds the table, which then cannot grow; or NULL */

	struct table chunks;
	struct heap roomy; /* the chunks that have a free number */
	uint32_t chunk_count;
	uint32_t chunks_in_use;
	uint32_t idle_chunk; /* 1 + the chunk that fell empty last and still has its RAM, or 0 */
	uint32_t takes;	     /* since the whole table was last given back */
	uint32_t count;
};

/* Makes room for `count` entries in all. Returns 0 or -ENOMEM. Moves the table. */
int roster_reserve(struct roster *roster, uint64_t count);

/* A table of this size does not have to grow for `count` entries. */
size_t roster_table_bytes(uint32_t count, size_t entry_bytes);

/* The table stays the caller's. */
void roster_free(struct roster *roster);
uint64_t roster_bytes(const struct roster *roster);

/* Returns the number of a zeroed entry. There must be room. */
uint32_t roster_take(struct roster *roster);
void roster_return(struct roster *roster, uint32_t id);

/* For a table that has been in use before: takes each number below `end` that `is_taken`. */
int roster_rebuild(struct roster *roster, uint32_t end, bool (*is_taken)(const void *entry));

/* Takes a certain number, unless it is taken. Returns 0, -ENOMEM, or -EUCLEAN if it is none. */
int roster_claim(struct roster *roster, uint32_t id);
bool roster_has(const struct roster *roster, uint32_t id);

/* The lowest taken number above `id`, or 0. */
uint32_t roster_next(const struct roster *roster, uint32_t id);

static inline void *roster_at(const struct roster *roster, uint32_t id)
{
	return (char *)roster->entries->base + id * roster->entry_bytes;
}
