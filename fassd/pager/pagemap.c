#include "fassd/pager/pagemap.h"

#include "common/util.h"

#include <stdlib.h>
#include <string.h>

#define HANDLE_MASK ((UINT32_C(1) << HANDLE_BITS) - 1)
#define WAS_SHARED (UINT32_C(1) << HANDLE_BITS)
#define RANK_SHIFT (HANDLE_BITS + 1)
#define RANK_MASK 7U
#define HAS_MARKER (UINT32_C(1) << 28)
#define STATE_SHIFT 29

struct leaf {
	uint64_t used_mask; /* in a free leaf, the next free one */
	uint64_t resident_mask;
	uint32_t word[PAGEMAP_LEAF_PAGES];
	uint16_t use[PAGEMAP_LEAF_PAGES];
};

/* A map's branches are sorted by number. */
struct branch {
	uint64_t number; /* a page number divided by the pages in a leaf */
	uint32_t leaf;
};

static struct leaf *leaf_at(const struct leaves *leaves, uint32_t index)
{
	return (struct leaf *)leaves->table.base + index;
}

static bool leaf_new(struct leaves *leaves, uint32_t *index)
{
	if (leaves->first_free) {
		*index = leaves->first_free - 1;
		leaves->first_free = (uint32_t)leaf_at(leaves, *index)->used_mask;
	} else if (table_reserve(&leaves->table, (leaves->used + 1) * sizeof(struct leaf)) == 0) {
		*index = leaves->used++;
	} else {
		return false;
	}
	memset(leaf_at(leaves, *index), 0, sizeof(struct leaf));
	leaves->live++;
	return true;
}

static void leaf_free(struct leaves *leaves, uint32_t index)
{
	leaf_at(leaves, index)->used_mask = leaves->first_free;
	leaves->first_free = index + 1;
	if (--leaves->live == 0) {
		table_free(&leaves->table);
		*leaves = (struct leaves){0};
	}
}

uint64_t leaves_bytes(const struct leaves *leaves)
{
	return (uint64_t)leaves->used * sizeof(struct leaf) + leaves->live * sizeof(struct branch);
}

static bool is_branch(const struct pagemap *map, uint32_t at, page_no page)
{
	return at < map->count && map->branch[at].number == page / PAGEMAP_LEAF_PAGES;
}

/* The index of the branch for `page`, or of the first one after it. */
static uint32_t find(struct pagemap *map, page_no page)
{
	uint32_t low = 0;

	if (is_branch(map, map->recent, page))
		return map->recent;
	for (uint32_t high = map->count; low < high;) {
		uint32_t middle = (low + high) / 2;

		if (map->branch[middle].number < page / PAGEMAP_LEAF_PAGES)
			low = middle + 1;
		else
			high = middle;
	}
	return map->recent = low;
}

static bool add_branch(struct pagemap *map, uint32_t at, page_no page)
{
	uint32_t leaf;

	if (*map->quota <= 0)
		return false;
	if (map->count == map->capacity) {
		uint32_t capacity = map->capacity + map->capacity / 2 + 8;
		struct branch *grown = realloc(map->branch, capacity * sizeof(*grown));

		if (!grown)
			return false;
		map->branch = grown;
		map->capacity = capacity;
	}
	if (!leaf_new(map->leaves, &leaf))
		return false;
	memmove(map->branch + at + 1, map->branch + at, (map->count - at) * sizeof(*map->branch));
	map->branch[at] = (struct branch){page / PAGEMAP_LEAF_PAGES, leaf};
	map->count++;
	--*map->quota;
	return true;
}

struct entry pagemap_get(struct pagemap *map, page_no page)
{
	uint32_t at = find(map, page);

	if (!is_branch(map, at, page))
		return (struct entry){0};

	const struct leaf *leaf = leaf_at(map->leaves, map->branch[at].leaf);
	uint32_t word = leaf->word[page % PAGEMAP_LEAF_PAGES];

	return (struct entry){
		.state = word >> STATE_SHIFT,
		.handle = word & HANDLE_MASK,
		.was_shared = word & WAS_SHARED,
		.has_marker = word & HAS_MARKER,
		.use = leaf->use[page % PAGEMAP_LEAF_PAGES],
		.idle_rank = word >> RANK_SHIFT & RANK_MASK,
	};
}

bool pagemap_set(struct pagemap *map, page_no page, struct entry entry)
{
	uint32_t at = find(map, page);

	if (!is_branch(map, at, page)) {
		if (entry.state == PAGE_EMPTY)
			return true;
		if (!add_branch(map, at, page))
			return false;
	}

	struct leaf *leaf = leaf_at(map->leaves, map->branch[at].leaf);
	size_t index = page % PAGEMAP_LEAF_PAGES;
	uint64_t bit = UINT64_C(1) << index;

	map->pages[leaf->word[index] >> STATE_SHIFT]--;
	map->pages[entry.state]++;
	leaf->word[index] = (uint32_t)entry.state << STATE_SHIFT |
			    (uint32_t)entry.idle_rank << RANK_SHIFT |
			    (entry.was_shared ? WAS_SHARED : 0) |
			    (entry.has_marker ? HAS_MARKER : 0) | entry.handle;
	leaf->use[index] = entry.use;
	leaf->used_mask = (leaf->used_mask & ~bit) | (entry.state != PAGE_EMPTY ? bit : 0);
	leaf->resident_mask =
		(leaf->resident_mask & ~bit) | (entry.state == PAGE_RESIDENT ? bit : 0);
	return true;
}

page_no pagemap_next(struct pagemap *map, struct range range, unsigned states)
{
	for (uint32_t at = find(map, range.first); at < map->count; at++) {
		const struct leaf *leaf = leaf_at(map->leaves, map->branch[at].leaf);
		page_no base = map->branch[at].number * PAGEMAP_LEAF_PAGES;
		uint64_t mask = states == PAGES(RESIDENT) ? leaf->resident_mask : leaf->used_mask;

		if (base >= range.end)
			break;
		if (base < range.first)
			mask &= UINT64_MAX << (range.first - base);
		for (; mask; mask &= mask - 1) {
			unsigned index = (unsigned)__builtin_ctzll(mask);

			if (states & 1U << (leaf->word[index] >> STATE_SHIFT)) {
				map->recent = at;
				return base + index < range.end ? base + index : PAGE_NO_END;
			}
		}
	}
	return PAGE_NO_END;
}

void pagemap_prune(struct pagemap *map, struct range range)
{
	uint32_t kept = find(map, range.first);
	uint32_t at = kept;

	for (; at < map->count && map->branch[at].number * PAGEMAP_LEAF_PAGES < range.end; at++) {
		if (leaf_at(map->leaves, map->branch[at].leaf)->used_mask)
			map->branch[kept++] = map->branch[at];
		else
			leaf_free(map->leaves, map->branch[at].leaf);
	}
	if (kept == at)
		return;
	memmove(map->branch + kept, map->branch + at, (map->count - at) * sizeof(*map->branch));
	map->count -= at - kept;
	*map->quota += at - kept;
	if (map->count == 0) {
		free(map->branch);
		map->branch = NULL;
		map->capacity = 0;
	}
}
