/*
 * A set of pages, kept as sorted ranges. A zeroed struct is the empty set.
 *
 * A set that is to outlive the process also files each range on a shelf. New ranges are filed
 * before those that they replace are struck out, so a successor may find some of both.
 */
#pragma once

#include "fassd/base/shelf.h"

/* An address divided by the page size. */
typedef uint64_t page_no;
#define PAGE_NO_END UINT64_MAX

struct range {
	page_no first;
	page_no end;
};

#define RANGE_ALL ((struct range){0, PAGE_NO_END})

/* As many as the kernel's default limit on mappings. */
#define RANGES_MAX 65536

struct filed_range {
	uint32_t owner;
	uint32_t kind; /* which of the owner's sets it is in */
	struct range range;
};

/* The owner sets the first four members, or leaves them zero. */
struct ranges {
	struct shelf *shelf;
	int64_t *quota; /* entries that this set and its user's others may still take */
	uint32_t owner;
	uint32_t kind;

	struct range *range;
	uint32_t *filed; /* for each range, its number on the shelf */
	uint32_t count;
	uint32_t capacity;
};

static inline bool range_has(struct range range, page_no page)
{
	return page >= range.first && page < range.end;
}

static inline struct range range_of(page_no page)
{
	return (struct range){page, page + 1};
}

/* Returns false, with the set unchanged, if there is no room. */
bool ranges_add(struct ranges *set, struct range range);

/* If there is no room to split a range, all of it from `range.first` on goes. */
void ranges_remove(struct ranges *set, struct range range);

/* Adds the part of `from` that is in `range`, moved to start at `to`. `from` may be `set`. */
bool ranges_add_moved(struct ranges *set, const struct ranges *from, struct range range,
		      page_no to);

bool ranges_overlap(const struct ranges *set, struct range range);

/* The range that has the page, or else an empty one. */
struct range ranges_around(const struct ranges *set, page_no page);

/* The first part of the set that lies in `range`, which it overlaps. */
struct range ranges_first_within(const struct ranges *set, struct range range);

/* Adds a range that a predecessor has filed. Returns false if there is no room. */
bool ranges_restore(struct ranges *set, uint32_t id);

/* Empties the set, which can be used again. */
void ranges_free(struct ranges *set);
