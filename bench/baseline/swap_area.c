#include "bench/baseline/swap_area.h"

#include "bench/harness/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

void swap_area_init(struct swap_area *area, uint32_t sectors)
{
	*area = (struct swap_area){
		.used = allocate(sectors, sizeof(bool)),
		.sectors = sectors,
		.free_sectors = sectors,
	};
}

void swap_area_destroy(struct swap_area *area)
{
	free(area->used);
}

/* Clusters are aligned, as on solid-state disks, which lets a layer switch whole blocks. */
static void start_cluster(struct swap_area *area)
{
	area->cluster_left = SWAP_CLUSTER_SECTORS;
	for (uint32_t first = 0; first + SWAP_CLUSTER_SECTORS <= area->sectors;
	     first += SWAP_CLUSTER_SECTORS) {
		if (!memchr(area->used + first, true, SWAP_CLUSTER_SECTORS)) {
			area->next = first;
			return;
		}
	}
}

uint32_t swap_area_take(struct swap_area *area)
{
	assert(area->free_sectors > 0);
	if (!area->cluster_left)
		start_cluster(area);
	area->cluster_left--;
	while (area->next == area->sectors || area->used[area->next])
		area->next = area->next == area->sectors ? 0 : area->next + 1;
	area->used[area->next] = true;
	area->free_sectors--;
	return area->next++;
}

void swap_area_give(struct swap_area *area, uint32_t sector)
{
	assert(area->used[sector]);
	area->used[sector] = false;
	area->free_sectors++;
}
