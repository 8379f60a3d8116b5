/*
 * The swap device's pages, by their number. Nothing here allocates after map_open().
 *
 * A page goes straight on to the flash log. While that has no room, pages wait in the backlog, in
 * memory that the caller lends. A page that was read and is written again unchanged, under any
 * number, takes its old bytes again.
 *
 * It lies in the vault of its log. A successor finds each page as it was before or after the call
 * that was under way.
 */
#pragma once

#include "fassd/flashlog/report.h"

struct map_config {
	struct flashlog_config flash;
	struct flashlog_limits limits;
	void *backlog;		    /* memory in the vault, beyond the parts that are taken */
	uint32_t pages;		    /* they may be more than the chip can hold */
	uint32_t first_unannounced; /* the pages from this number on are never discarded */
	/* The log's hook of that name. */
	void (*progress)(void *context);
	void *context;
};

struct map;

/* The part of the vault that it may take, with its log. The backlog is not counted. */
size_t map_vault_bytes(const struct nand_info *info, uint32_t page_bytes, uint32_t pages);

/* These open and close its log too. Like that, a map is taken over from an inherited vault. */
int map_open(struct nand *nand, const struct map_config *config, struct map **map,
	     struct error *error);
void map_close(struct map *map);
struct flashlog *map_log(const struct map *map);

/*
 * Lets the backlog use the first `bytes` of its memory. After the loan has been
 * cut, it still uses `backlog_bytes`.
 */
void map_lend(struct map *map, size_t bytes);

/* Whether the page has been written, and not discarded since. */
bool map_has(const struct map *map, uint32_t number);

/* For a page that it has. Returns what flashlog_get() does. */
int map_read(struct map *map, uint32_t number, void *page);

/* Returns 0, or -ENOMEM while the backlog is full. The old page is then still there.
 */
int map_write(struct map *map, uint32_t number, const void *page);

void map_discard(struct map *map, uint32_t number);

/* Doubts each page that may have died unannounced, until it is read or written. */
void map_doubt(struct map *map);

/* Discards those that are still doubted, unless fewer than `live_pages` of them would be left. */
void map_drop_doubted(struct map *map, uint64_t live_pages);

struct map_stats {
	struct page_counts counts;
	size_t backlog_bytes; /* in whole pages */
	uint32_t backlog_pages;
	uint64_t overhead_bytes;
	uint32_t held_pages; /* of those that may die unannounced */
	/* Of pages that do not compress: what the chip can always hold, and what is left of that.
	 */
	uint32_t capacity_pages;
	uint32_t room_pages;
};

struct map_stats map_stats(const struct map *map);
