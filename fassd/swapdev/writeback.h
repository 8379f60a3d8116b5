/* The thread that has zram write pages back, when and as aging.h says. */
#pragma once

#include "fassd/swapdev/engine.h"
#include "fassd/swapdev/zram.h"

/* What a successor goes on with. */
struct writeback_record {
	struct zram_figures figures;
	uint64_t census_reads;
	uint64_t began_ms; /* when zram first held a batch, or 0 */
};

struct writeback_config {
	struct writeback_record *record;
	struct engine *engine;
	struct map *map;
	const struct zram *zram;
	uint32_t zram_pages;
	uint32_t backing_pages;
	uint32_t throttle_pages; /* they have the first numbers in the map */
	const char *throttle;	 /* the device's name */
	uint64_t idle_after_s;
	/* It is sent when the flash is full, and when the throttle is to be turned off. */
	struct ev_loop *loop;
	ev_async *messenger;
};

struct writeback;

/* Returns NULL if there is no memory for it. */
struct writeback *writeback_start(const struct writeback_config *config);

/* Call it while the engine still runs, or once the devices are disconnected. It takes NULL. */
void writeback_free(struct writeback *writeback);

/* While the daemon is stopping, only what is urgent is written. */
void writeback_configure(struct writeback *writeback, uint64_t idle_after_s, bool is_stopping);

/* Returns true once for each time that the throttle has done its work. */
bool writeback_take_throttle(struct writeback *writeback);

/* It does not wait for a writeback, so it may be as old as one. `reads` are only the programs'. */
struct zram_figures writeback_figures(struct writeback *writeback);
