#include "fassd/pager/ranges.h"

#include "common/util.h"

#include <stdlib.h>
#include <string.h>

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

/* Puts `count` new ranges in the place of those from `first` to `end`. */
static bool splice(struct ranges *set, uint32_t first, uint32_t end, const struct range *with,
		   uint32_t count)
{
	uint32_t total = set->count - (end - first) + count;

	if (total > set->capacity) {
		uint32_t capacity = MAX(2 * set->capacity, 8);
		struct range *grown = capacity <= RANGES_MAX
					      ? realloc(set->range, capacity * sizeof(*grown))
					      : NULL;

		if (!grown)
			return false;
		set->range = grown;
		set->capacity = capacity;
	}
	memmove(set->range + first + count, set->range + end, (set->count - end) * sizeof(*with));
	memcpy(set->range + first, with, count * sizeof(*with));
	set->count = total;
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
	struct range rest[2];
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

void ranges_free(struct ranges *set)
{
	free(set->range);
	*set = (struct ranges){0};
}
