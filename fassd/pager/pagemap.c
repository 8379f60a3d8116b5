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

/* A map's branches are sorted by number. */
struct branch {
	uint64_t number; /* a page number divided by the pages in a leaf */
	uint32_t leaf;
};

static struct leaf *leaf_at(const struct shelf *leaves, uint32_t id)
{
	return (struct leaf *)leaves->table.base + id;
}

uint64_t leaves_bytes(const struct shelf *leaves)
{
	return (uint64_t)leaves->roster.count * (sizeof(struct leaf) + sizeof(struct branch));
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

static bool reserve_branch(struct pagemap *map)
{
	if (map->count < map->capacity)
		return true;

	uint32_t capacity = map->capacity + map->capacity / 2 + 8;
	struct branch *grown = realloc(map->branch, capacity * sizeof(*grown));

	if (!grown)
		return false;
	map->branch = grown;
	map->capacity = capacity;
	return true;
}

static void insert_branch(struct pagemap *map, uint32_t at, uint32_t leaf)
{
	memmove(map->branch + at + 1, map->branch + at, (map->count - at) * sizeof(*map->branch));
	map->branch[at] = (struct branch){leaf_at(map->leaves, leaf)->number, leaf};
	map->count++;
	--*map->quota;
}

static bool add_branch(struct pagemap *map, uint32_t at, page_no page)
{
	if (*map->quota <= 0 || !reserve_branch(map) || !shelf_reserve(map->leaves, 1))
		return false;

	uint32_t leaf = shelf_take(map->leaves);

	leaf_at(map->leaves, leaf)->number = page / PAGEMAP_LEAF_PAGES;
	shelf_sign(map->leaves, leaf, map->owner);
	insert_branch(map, at, leaf);
	return true;
}

static void set_masks(struct leaf *leaf, size_t index, enum page_state state)
{
	uint64_t bit = UINT64_C(1) << index;

	leaf->used_mask = (leaf->used_mask & ~bit) | (state != PAGE_EMPTY ? bit : 0);
	leaf->resident_mask = (leaf->resident_mask & ~bit) | (state == PAGE_RESIDENT ? bit : 0);
}

bool pagemap_restore(struct pagemap *map, uint32_t id)
{
	struct leaf *leaf = leaf_at(map->leaves, id);

	if (!reserve_branch(map))
		return false;
	insert_branch(map, find(map, leaf->number * PAGEMAP_LEAF_PAGES), id);
	for (size_t index = 0; index < PAGEMAP_LEAF_PAGES; index++) {
		enum page_state state = MIN(leaf->word[index] >> STATE_SHIFT, PAGE_LOST);

		set_masks(leaf, index, state);
		map->pages[state]++;
	}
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
	uint32_t word = (uint32_t)entry.state << STATE_SHIFT |
			(uint32_t)entry.idle_rank << RANK_SHIFT |
			(entry.was_shared ? WAS_SHARED : 0) | (entry.has_marker ? HAS_MARKER : 0) |
			entry.handle;

	leaf->use[index] = entry.use;
	if (word == leaf->word[index])
		return true;
	map->pages[leaf->word[index] >> STATE_SHIFT]--;
	map->pages[entry.state]++;
	VAULT_STORE(map->leaves->roster.vault, leaf->word[index], word);
	set_masks(leaf, index, entry.state);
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
			shelf_return(map->leaves, map->branch[at].leaf);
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
