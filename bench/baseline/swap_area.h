/*
 * Hands out the sectors of a swap area as Linux does: onwards from the last one for the length of
 * a cluster, then from a wholly free cluster if there is one, else onwards again and around.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define SWAP_CLUSTER_SECTORS 256

struct swap_area {
	bool *used;
	uint32_t sectors;
	uint32_t free_sectors;
	uint32_t next;
	uint32_t cluster_left;
};

void swap_area_init(struct swap_area *area, uint32_t sectors);
void swap_area_destroy(struct swap_area *area);

/* The area must have a free sector. */
uint32_t swap_area_take(struct swap_area *area);
void swap_area_give(struct swap_area *area, uint32_t sector);
