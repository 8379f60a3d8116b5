/*
 * A chip without bad blocks as the translation layers see it: blocks of sectors, each of which
 * holds one page of memory, and a queue of blocks that hold nothing. Any failure is fatal.
 */
#pragma once

#include "libnandio/nandio.h"

#include <stddef.h>

#define NO_BLOCK UINT32_MAX

struct medium {
	struct nand *nand;
	size_t sector_bytes;
	uint32_t block_sectors;
	uint32_t blocks;
	bool dry;	   /* operations are only counted, and never reach the chip */
	uint64_t programs; /* of sectors */

	uint32_t *spare; /* a ring */
	uint32_t spare_first;
	uint32_t spare_count;
};

void medium_init(struct medium *medium, struct nand *nand, size_t sector_bytes, bool dry);
void medium_destroy(struct medium *medium);

void medium_read(struct medium *medium, uint32_t block, uint32_t sector, void *data);
void medium_program(struct medium *medium, uint32_t block, uint32_t sector, const void *data);

/* Erases the block that has been spare the longest, as on a chip that has been filled before. */
uint32_t medium_take(struct medium *medium);
void medium_give(struct medium *medium, uint32_t block);
