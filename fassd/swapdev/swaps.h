/* What the kernel says of its swap areas, and whether one could be turned off. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct swaps_usage {
	bool is_on; /* also while it is being turned off */
	uint64_t used_bytes;
	uint64_t others_used_bytes;
	uint64_t others_room_bytes; /* the RAM that filling the other areas would free */
};

/* `name` is the device's without its folder, as in "nbd0". */
struct swaps_usage swaps_usage(const char *name);

/* Adds one line of /proc/swaps. */
void swaps_count_line(struct swaps_usage *usage, const char *name, const char *line);

/* The RAM that turning it off would take, given the size of the swap cache of all areas. */
uint64_t swaps_absent_bytes(struct swaps_usage usage, uint64_t cached_bytes);

/* `freed_bytes` is the RAM that the area itself takes. */
bool swaps_fit_in_ram(struct swaps_usage usage, uint64_t freed_bytes);
