#include "fassd/pager/ranges.h"

#include "common/util.h"

#include <stdlib.h>
#include <string.h>

#define MOST_NEW 2

/* The index of the first range that ends after `page`. */
static uint32_t find(const struct ranges *set, page_no page)
{
	uint32_t low = 0;

	for (uint32_t high = set->count; low < high;) {
		uint32_t middle = (low + high) / 2;

		if (set->range[middle].end > page)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

static bool grow(struct ranges *set)
{
	uint32_t capacity = MAX(2 * set->capacity, 8);
	struct range *range =
		capacity <= RANGES_MAX ? realloc(set->range, capacity * sizeof(*range)) : NULL;
	uint32_t *filed = range ? realloc(set->filed, capacity * sizeof(*filed)) : NULL;

	set->range = range ?: set->range;
	set->filed = filed ?: set->filed;
	if (filed)
		set->capacity = capacity;
	return filed;
}

static uint32_t file(const struct ranges *set, struct range range)
{
	const uint32_t id = shelf_take(set->shelf);

	*(struct filed_range *)shelf_at(set->shelf, id) = (struct filed_range){0, set->kind, range};
	shelf_sign(set->shelf, id, set->owner);
	return id;
}

static void replace(struct ranges *set, uint32_t first, uint32_t end, const struct range *with,
		    const uint32_t *filed, uint32_t count)
{
	for (uint32_t at = first; set->shelf && at < end; at++)
		shelf_return(set->shelf, set->filed[at]);
	if (set->shelf)
		*set->quota += (int64_t)(end - first) - count;
	memmove(set->range + first + count, set->range + end, (set->count - end) * sizeof(*with));
	memmove(set->filed + first + count, set->filed + end, (set->count - end) * sizeof(*filed));
	memcpy(set->range + first, with, count * sizeof(*with));
	memcpy(set->filed + first, filed, count * sizeof(*filed));
	set->count += count - (end - first);
}

/* The shelf keeps enough for the entries that are filed before others are struck out. */
static bool may_grow(struct ranges *set)
{
	return (set->count < set->capacity || grow(set)) &&
	       (!set->shelf || (*set->quota > 0 && shelf_reserve(set->shelf, 1 + MOST_NEW)));
}

/* Puts up to two new ranges in the place of those from `first` to `end`. Only growth can fail. */
static bool splice(struct ranges *set, uint32_t first, uint32_t end, const struct range *with,
		   uint32_t count)
{
	uint32_t filed[MOST_NEW] = {0};

	if (count > end - first && !may_grow(set))
		return false;
	for (uint32_t at = 0; set->shelf && at < count; at++)
		filed[at] = file(set, with[at]);
	replace(set, first, end, with, filed, count);
	return true;
}

bool ranges_add(struct ranges *set, struct range range)
{
	uint32_t first = range.first ? find(set, range.first - 1) : 0;
	uint32_t end = first;

	if (range.first >= range.end)
		return true;
	for (; end < set->count && set->range[end].first <= range.end; end++) {
		range.first = MIN(range.first, set->range[end].first);
		range.end = MAX(range.end, set->range[end].end);
	}
	return splice(set, first, end, &range, 1);
}

void ranges_remove(struct ranges *set, struct range range)
{
	uint32_t first = find(set, range.first);
	uint32_t end = first;
	struct range rest[MOST_NEW];
	uint32_t count = 0;

	while (end < set->count && set->range[end].first < range.end)
		end++;
	if (first == end || range.first >= range.end)
		return;
	if (set->range[first].first < range.first)
		rest[count++] = (struct range){set->range[first].first, range.first};
	if (set->range[end - 1].end > range.end)
		rest[count++] = (struct range){range.end, set->range[end - 1].end};
	if (!splice(set, first, end, rest, count))
		splice(set, first, end, rest, 1);
}

struct range ranges_first_within(const struct ranges *set, struct range range)
{
	struct range next = set->range[find(set, range.first)];

	return (struct range){MAX(next.first, range.first), MIN(next.end, range.end)};
}

bool ranges_add_moved(struct ranges *set, const struct ranges *from, struct range range, page_no to)
{
	page_no distance = to - range.first;

	while (ranges_overlap(from, range) && range.first < range.end) {
		struct range part = ranges_first_within(from, range);

		if (!ranges_add(set, (struct range){part.first + distance, part.end + distance}))
			return false;
		range.first = part.end;
	}
	return true;
}

bool ranges_overlap(const struct ranges *set, struct range range)
{
	uint32_t at = find(set, range.first);

	return at < set->count && set->range[at].first < range.end;
}

struct range ranges_around(const struct ranges *set, page_no page)
{
	uint32_t at = find(set, page);

	return at < set->count && range_has(set->range[at], page) ? set->range[at]
								  : (struct range){0};
}

bool ranges_restore(struct ranges *set, uint32_t id)
{
	const struct range range = ((const struct filed_range *)shelf_at(set->shelf, id))->range;
	const uint32_t at = range.first ? find(set, range.first - 1) : 0;

	/* The predecessor may have died with the spare entries in use. */
	if ((!shelf_reserve(set->shelf, MOST_NEW) && !shelf_reserve(set->shelf, 1)) ||
	    (set->count == set->capacity && !grow(set)))
		return false;
	if (at == set->count || set->range[at].first > range.end) {
		replace(set, at, at, &range, &id, 1);
	} else if (set->filed[at] != id) {
		ranges_add(set, range);
		shelf_return(set->shelf, id);
	}
	return true;
}

void ranges_free(struct ranges *set)
{
	ranges_remove(set, RANGE_ALL);
	free(set->range);
	free(set->filed);
	*set = (struct ranges){set->shelf, set->quota, set->owner, .kind = set->kind};
}
