/*
 * Packed pages in RAM, end to end in memory that the caller provides. New records go on top.
 *
 *   0       floor                    cursor   gap_end              top
 *   │ empty │ records and holes      │  gap   │ records and holes  │ spare │
 *
 * A removed record leaves a hole. While holes exceed a small share, a gap travels downwards: it
 * swallows the holes that it meets, slides the records between them up, and takes in records from
 * the top, which thereby sinks. Each removal pays for a bounded part of that journey. So the arena
 * stays dense without size classes, which would waste too much of a few megabytes.
 *
 * Sliding records costs more than the rest of a page's stay. So a caller who does not need the last
 * record on top can have new ones put in holes that fit, which leaves the gap only the scraps.
 *
 * A record is the packed bytes, a note that is the caller's, and a label. The arena is walked from
 * the top, so a record's address is where it ends. The last one's is `top`.
 */
#pragma once

#include "fassd/base/vault.h"
#include "fassd/codec/codec.h"

/* With these, the records can be found again. */
struct arena_marks {
	size_t floor;
	size_t cursor;
	size_t gap_end;
	size_t top;
};

/* For each class of sizes: the address of the first hole, or 0. */
#define ARENA_CLASSES 256

struct arena_holes {
	size_t first[ARENA_CLASSES];
};

/* The caller sets the members down to `marks`, and may change the first two at any time. */
struct arena {
	uint8_t *base;
	size_t bytes;
	uint32_t page_bytes;
	uint32_t note_bytes;
	void (*moved)(void *context, uint32_t owner, size_t address);
	void *context;
	struct arena_holes *holes; /* zeroed, or NULL to put every record on top */
	struct vault *vault;	   /* that holds the records and `marks`, or NULL */
	struct arena_marks *marks;

	size_t floor;
	size_t cursor;
	size_t gap_end;
	size_t top;
	size_t live_bytes;
	uint32_t count;
};

/*
 * Finds the records that are in the vault, and removes those that `keeps` does not. Returns false
 * if they make no sense.
 */
bool arena_rebuild(struct arena *arena,
		   bool (*keeps)(void *context, uint32_t owner, size_t address));

/* What a record takes. */
size_t arena_record_bytes(const struct arena *arena, uint32_t length);

/* The `bytes` that it takes to be sure of room for that many more pages. */
uint64_t arena_bytes_for(const struct arena *arena, uint64_t pages);

/* Packing a page to this place spares arena_push() a copy. */
static inline void *arena_next(const struct arena *arena)
{
	return arena->base + arena->top;
}

/* `owner` is a number from a roster, and the page has a length. Returns the record's address. */
size_t arena_push(struct arena *arena, uint32_t owner, struct packed packed, const void *note);

/* Moves other records, and calls `moved` for each. */
void arena_remove(struct arena *arena, size_t address);

struct packed arena_page(const struct arena *arena, size_t address);
uint32_t arena_owner(const struct arena *arena, size_t address);

/* It is not aligned. */
void *arena_note(const struct arena *arena, size_t address);
