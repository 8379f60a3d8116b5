/*
 * Finds the pages on flash that zram no longer wants, which it never says.
 *
 * It writes a dead page's block again in time, but how soon is up to its allocator. So the map
 * doubts every page, and all of zram is read. Each live page is then asked for, and those that are
 * still doubted are dead. Pages may be written back, and may die, between the steps.
 */
#pragma once

#include "common/table.h"
#include "fassd/swapdev/engine.h"
#include "fassd/swapdev/zram.h"

struct census {
	struct engine *engine;
	struct map *map;
	const struct zram *zram;
	uint32_t zram_pages;
	int fd; /* zram, opened with O_DIRECT */

	bool is_running;
	struct table buffer;
	uint32_t next_page;
};

void census_start(struct census *census);

/* Reads for about as long as a batch of writeback takes, and ends the census after the last page.
 */
void census_step(struct census *census);

/* Drops nothing. */
void census_abandon(struct census *census);
