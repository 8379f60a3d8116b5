/*
 * Makes reclaim wait for the chip.
 *
 * zram takes pages much faster than a chip does, so a burst could fill RAM with them while the
 * flash is nearly empty. The kernel has no way to make reclaim wait for zram. It does wait for a
 * swap device that is slow to answer. So the throttle is a small swap area of the highest priority,
 * which is on only in a burst, and whose writes are held for as long as zram is writing back.
 *
 *   OFF ─▶ ON ─▶ ENDING, while the helper turns it off ─▶ OFF
 */
#pragma once

#include "fassd/swapdev/engine.h"

/* The caller sets the first four members, and zeroes the rest. After a takeover it is ENDING. */
struct throttle {
	struct engine *engine;
	struct map *map;
	const char *name; /* of its device */
	uint32_t pages;	  /* they have the first numbers in the map */

	enum {
		THROTTLE_OFF,
		THROTTLE_ON,
		THROTTLE_ENDING
	} state;
	uint64_t on_ms;	     /* or, while it is ending, when that was last asked for */
	uint64_t working_ms; /* when the chip last took pages */
};

/*
 * Call it before each batch. Returns true when it is to be turned off, which is up to the caller,
 * and again each second until that has been done.
 */
bool throttle_set(struct throttle *throttle, bool is_wanted, bool is_chip_working, uint64_t now_ms);
