/*
 * A layer that maps each sector by itself. It collects as late as it can, from the block with the
 * fewest live sectors, and keeps those survivors apart from new writes.
 */
#include "bench/baseline/layer.h"

#include "bench/harness/memory.h"
#include "common/util.h"

#include <stdlib.h>
#include <string.h>

#define UNMAPPED UINT32_MAX

struct head {
	uint32_t block;
	uint32_t room; /* sectors */
};

struct page_layer {
	struct layer layer;
	struct medium *medium;
	uint32_t *addresses; /* on the chip, for each sector of the disk */
	uint32_t *sectors;   /* the reverse */
	uint32_t *live;	     /* for each block */
	bool *full;
	struct head fresh, survivors;
	void *buffer;
};

static struct page_layer *self_of(struct layer *layer)
{
	return CONTAINER_OF(layer, struct page_layer, layer);
}

static void read_sector(struct layer *layer, uint32_t sector, void *data)
{
	struct medium *medium = self_of(layer)->medium;
	uint32_t address = self_of(layer)->addresses[sector];

	medium_read(medium, address / medium->block_sectors, address % medium->block_sectors, data);
}

static void trim_sector(struct layer *layer, uint32_t sector)
{
	struct page_layer *self = self_of(layer);
	uint32_t address = self->addresses[sector];

	if (address == UNMAPPED)
		return;
	self->live[address / self->medium->block_sectors]--;
	self->sectors[address] = self->addresses[sector] = UNMAPPED;
}

static void append(struct page_layer *self, struct head *head, uint32_t sector, const void *data)
{
	uint32_t block_sectors = self->medium->block_sectors;

	if (!head->room)
		*head = (struct head){medium_take(self->medium), block_sectors};

	uint32_t offset = block_sectors - head->room--;

	medium_program(self->medium, head->block, offset, data);
	self->addresses[sector] = head->block * block_sectors + offset;
	self->sectors[self->addresses[sector]] = sector;
	self->live[head->block]++;
	self->full[head->block] = !head->room;
}

static void collect(struct page_layer *self)
{
	uint32_t victim = 0, fewest = UINT32_MAX;

	for (uint32_t block = 0; block < self->medium->blocks; block++) {
		if (self->full[block] && self->live[block] < fewest) {
			fewest = self->live[block];
			victim = block;
		}
	}
	for (uint32_t address = victim * self->medium->block_sectors; self->live[victim];
	     address++) {
		uint32_t sector = self->sectors[address];

		if (sector == UNMAPPED)
			continue;
		read_sector(&self->layer, sector, self->buffer);
		trim_sector(&self->layer, sector);
		append(self, &self->survivors, sector, self->buffer);
	}
	self->full[victim] = false;
	medium_give(self->medium, victim);
}

static void write_sector(struct layer *layer, uint32_t sector, const void *data)
{
	struct page_layer *self = self_of(layer);

	trim_sector(layer, sector);
	/* One block is left for the survivors of the next collection. */
	while (!self->fresh.room && self->medium->spare_count < 2)
		collect(self);
	append(self, &self->fresh, sector, data);
}

static void free_layer(struct layer *layer)
{
	struct page_layer *self = self_of(layer);

	free(self->addresses);
	free(self->sectors);
	free(self->live);
	free(self->full);
	free(self->buffer);
	free(self);
}

static uint32_t *new_map(size_t entries)
{
	return memset(allocate(entries, sizeof(uint32_t)), 0xff, entries * sizeof(uint32_t));
}

struct layer *page_mapped_layer(struct medium *medium, uint32_t disk_blocks)
{
	struct page_layer *self = allocate(1, sizeof(*self));

	*self = (struct page_layer){
		.layer = {.write = write_sector, .read = read_sector, .free = free_layer},
		.medium = medium,
		.addresses = new_map((size_t)disk_blocks * medium->block_sectors),
		.sectors = new_map((size_t)medium->blocks * medium->block_sectors),
		.live = allocate(medium->blocks, sizeof(uint32_t)),
		.full = allocate(medium->blocks, sizeof(bool)),
		.buffer = allocate(1, medium->sector_bytes),
	};
	return &self->layer;
}

struct layer *page_mapped_layer_with_trim(struct medium *medium, uint32_t disk_blocks)
{
	struct layer *layer = page_mapped_layer(medium, disk_blocks);

	layer->trim = trim_sector;
	return layer;
}
