/*
 * What a map is made of, and how that is found again in the vault. For map.c.
 *
 * The truth is the content of each number, and the owner of each slot and record. A content gets
 * its bytes before its first number, and loses them after its last. While they move it may have
 * two copies. What is remembered is not kept.
 */
#pragma once

#include "fassd/base/roster.h"
#include "fassd/codec/arena.h"
#include "fassd/swapdev/map.h"

#define ADDRESS_MASK ((UINT64_C(1) << 38) - 1)

typedef uint32_t content_id;

struct number {
	uint32_t content : ROSTER_BITS;
	uint32_t is_doubted : 1;
};

struct content {
	uint64_t address : 38; /* its slot in the log, or its record in the backlog */
	uint64_t is_in_log : 1;
	uint64_t is_remembered : 1;
	uint64_t users : ROSTER_BITS;
};

struct map_index {
	uint32_t end;	       /* no number from here on has been written */
	uint32_t contents_end; /* likewise */
	/* Over the numbers and their pages' digests. Nothing else shows that one has been mixed up.
	 */
	uint64_t checksum;
};

struct map_truth {
	struct map_index index;
	struct arena_marks backlog;
	struct page_counts counts;
};

struct map {
	struct map_config config;
	const struct nand_info *chip;
	struct flashlog *log;
	struct codec *codec;
	struct vault *vault;
	struct map_truth *truth;
	struct number *numbers;
	uint32_t held_pages;
	struct table content_table; /* It is rebuilt. In the vault, that takes no new memory. */
	struct roster contents;
	struct arena backlog;

	struct table remembered; /* sets of WAYS contents, the newest first */
	uint32_t sets;
	uint32_t hand;
};

static inline struct number *number_at(const struct map *map, uint32_t number)
{
	return &map->numbers[number];
}

static inline struct content *content_at(const struct map *map, content_id id)
{
	return roster_at(&map->contents, id);
}

static inline void point(struct content *content, bool is_in_log, uint64_t address)
{
	content->is_in_log = is_in_log;
	content->address = address & ADDRESS_MASK;
}

static inline struct slot_facts facts_of(const struct map *map, content_id id)
{
	const struct content *content = content_at(map, id);

	if (content->is_in_log)
		return flashlog_slot(map->log, (slot_id)content->address);

	struct packed page = arena_page(&map->backlog, (size_t)content->address);

	return (struct slot_facts){SLOT_HEAD, page.length, page.digest, id};
}

/* What a number adds to the checksum. */
static inline uint64_t term_of(const struct map *map, uint32_t number, content_id id)
{
	return id ? (facts_of(map, id).digest.words[0] + id) * (2 * (uint64_t)number + 1) : 0;
}

/* For a map whose log is open. Returns 0, -ENOMEM, or -EUCLEAN if a page is missing or mixed up. */
int contents_rebuild(struct map *map);
