/*
 * The log-block scheme of Kim et al., "A space-efficient flash translation layer for CompactFlash
 * systems" (2002). Each block of the disk has a data block, with every sector at its own offset.
 * Writes are appended to a log block that serves this one block of the disk. When that is full, or
 * is wanted for another, the two are merged:
 *
 *   switch   the log holds the whole block in order, and becomes the data block
 *   partial  it holds a beginning in order; the rest is copied behind that
 *   full     the newest copy of each sector goes to a third block
 */
#include "bench/baseline/layer.h"

#include "bench/harness/memory.h"
#include "common/util.h"

#include <stdlib.h>

/* Where the newest copy of a sector is. Values from 0 are offsets in the log block. */
enum {
	UNWRITTEN = -2,
	IN_DATA_BLOCK = -1
};

struct disk_block {
	uint32_t data, log; /* or NO_BLOCK */
	uint32_t log_length;
	bool log_in_order;
	uint64_t written_at;
};

struct log_layer {
	struct layer layer;
	struct medium *medium;
	struct disk_block *blocks;
	uint32_t block_count;
	uint32_t logs_left;
	int32_t *places;
	uint64_t clock;
	void *buffer;
};

static void read_sector(struct layer *layer, uint32_t sector, void *data)
{
	struct log_layer *self = CONTAINER_OF(layer, struct log_layer, layer);
	const struct disk_block *block = &self->blocks[sector / self->medium->block_sectors];

	if (self->places[sector] == IN_DATA_BLOCK)
		medium_read(self->medium, block->data, sector % self->medium->block_sectors, data);
	else
		medium_read(self->medium, block->log, (uint32_t)self->places[sector], data);
}

static void merge(struct log_layer *self, uint32_t index)
{
	struct disk_block *block = &self->blocks[index];
	uint32_t first = index * self->medium->block_sectors;
	uint32_t target = block->log_in_order ? block->log : medium_take(self->medium);
	uint32_t in_place = block->log_in_order ? block->log_length : 0;

	for (uint32_t offset = 0; offset < self->medium->block_sectors; offset++) {
		if (self->places[first + offset] == UNWRITTEN)
			continue;
		if (offset >= in_place) {
			read_sector(&self->layer, first + offset, self->buffer);
			medium_program(self->medium, target, offset, self->buffer);
		}
		self->places[first + offset] = IN_DATA_BLOCK;
	}
	if (block->data != NO_BLOCK)
		medium_give(self->medium, block->data);
	if (block->log != target)
		medium_give(self->medium, block->log);
	*block = (struct disk_block){.data = target, .log = NO_BLOCK};
	self->logs_left++;
}

static uint32_t stalest_log(const struct log_layer *self)
{
	uint32_t stalest = 0;
	uint64_t earliest = UINT64_MAX;

	for (uint32_t i = 0; i < self->block_count; i++) {
		if (self->blocks[i].log != NO_BLOCK && self->blocks[i].written_at < earliest) {
			earliest = self->blocks[i].written_at;
			stalest = i;
		}
	}
	return stalest;
}

static void write_sector(struct layer *layer, uint32_t sector, const void *data)
{
	struct log_layer *self = CONTAINER_OF(layer, struct log_layer, layer);
	uint32_t block_sectors = self->medium->block_sectors, index = sector / block_sectors;
	struct disk_block *block = &self->blocks[index];

	if (block->log_length == block_sectors)
		merge(self, index);
	if (block->log == NO_BLOCK) {
		if (!self->logs_left)
			merge(self, stalest_log(self));
		self->logs_left--;
		block->log = medium_take(self->medium);
		block->log_in_order = true;
	}
	medium_program(self->medium, block->log, block->log_length, data);
	block->log_in_order &= block->log_length == sector % block_sectors;
	block->written_at = self->clock++;
	self->places[sector] = (int32_t)block->log_length++;
	if (block->log_in_order && block->log_length == block_sectors)
		merge(self, index);
}

static void free_layer(struct layer *layer)
{
	struct log_layer *self = CONTAINER_OF(layer, struct log_layer, layer);

	free(self->blocks);
	free(self->places);
	free(self->buffer);
	free(self);
}

struct layer *log_block_layer(struct medium *medium, uint32_t disk_blocks)
{
	struct log_layer *self = allocate(1, sizeof(*self));
	uint32_t sectors = disk_blocks * medium->block_sectors;

	*self = (struct log_layer){
		.layer = {.write = write_sector, .read = read_sector, .free = free_layer},
		.medium = medium,
		.blocks = allocate(disk_blocks, sizeof(struct disk_block)),
		.block_count = disk_blocks,
		.logs_left = medium->blocks - disk_blocks - 1, /* one is kept for full merges */
		.places = allocate(sectors, sizeof(int32_t)),
		.buffer = allocate(1, medium->sector_bytes),
	};
	for (uint32_t i = 0; i < disk_blocks; i++)
		self->blocks[i].data = self->blocks[i].log = NO_BLOCK;
	for (uint32_t sector = 0; sector < sectors; sector++)
		self->places[sector] = UNWRITTEN;
	return &self->layer;
}
