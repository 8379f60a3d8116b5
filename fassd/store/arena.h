/*
 * The pool's bytes: records of any length, end to end in one mapping. New ones go on top.
 *
 *   0       floor                    cursor   gap_end              top
 *   │ empty │ records and holes      │  gap   │ records and holes  │ spare │
 *
 * A removed record leaves a hole. While holes exceed a small share, a gap travels downwards: it
 * swallows the holes that it meets, slides the records between them up, and takes in records from
 * the top, which thereby sinks. Each removal pays for a bounded part of that journey. So the arena
 * stays dense without size classes, and needs the kernel only when its total size changes.
 */
#pragma once

#include "fassd/store/slot.h"

#define ARENA_STAMP_BITS 25

/* It follows a record's bytes, because the arena is walked from the top. */
struct arena_label {
	uint64_t slot : SLOT_LINK_BITS; /* SLOT_NONE marks a hole */
	uint64_t group : 13;
	uint64_t warm : 1;
	uint64_t fresh : 1;
	uint64_t stamp : ARENA_STAMP_BITS; /* of a hole: its length */
};

struct arena {
	struct slots *slots;
	struct table memory;
	size_t page_bytes; /* the largest record's, without its label */
	size_t kernel_page_bytes;
	size_t floor;
	size_t cursor;
	size_t gap_end;
	size_t top;
	size_t touched; /* the highest top since RAM was last given back */
	size_t live_bytes;
};

void arena_init(struct arena *arena, struct slots *slots, size_t page_bytes);
void arena_free(struct arena *arena);

/* Makes room for `pages` more records. Returns 0 or -ENOMEM. Moves the arena. */
int arena_reserve(struct arena *arena, size_t pages);

/* Where the next record's bytes are to be written, before arena_push(). */
void *arena_next(const struct arena *arena);

/* The label's slot has its length already, and is given its place here. */
void arena_push(struct arena *arena, struct arena_label label);

/* Replaces the label of the record whose slot the new one names. */
void arena_relabel(struct arena *arena, struct arena_label label);

/* Moves other records, and changes their slots' addresses. */
void arena_remove(struct arena *arena, const struct slot *slot);

const void *arena_data(const struct arena *arena, const struct slot *slot);
struct arena_label arena_label(const struct arena *arena, const struct slot *slot);

static inline size_t arena_record_bytes(const struct slot *slot)
{
	return slot_bytes(slot) + sizeof(struct arena_label);
}

/* The RAM under the top, and the RAM that is kept above it to save system calls. */
size_t arena_bytes(const struct arena *arena);
size_t arena_spare_bytes(const struct arena *arena);
void arena_trim(struct arena *arena);
