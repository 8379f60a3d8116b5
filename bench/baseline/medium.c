#include "bench/baseline/medium.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

void medium_init(struct medium *medium, struct nand *nand, size_t sector_bytes, bool dry)
{
	const struct nand_info *info = nand_info(nand);

	*medium = (struct medium){
		.nand = nand,
		.sector_bytes = sector_bytes,
		.block_sectors = (uint32_t)(nand_block_bytes(info) / sector_bytes),
		.blocks = info->blocks,
		.dry = dry,
		.spare = allocate(info->blocks, sizeof(uint32_t)),
	};
	if (!medium->block_sectors || sector_bytes % info->page_bytes)
		fatal("%s: pages of %zu bytes do not fit its blocks", info->name, sector_bytes);
	for (uint32_t block = 0; block < info->blocks; block++)
		medium_give(medium, block);
}

void medium_destroy(struct medium *medium)
{
	free(medium->spare);
}

static void run(struct medium *medium, enum nand_kind kind, uint32_t block, uint32_t sector,
		void *data)
{
	uint32_t pages = (uint32_t)(medium->sector_bytes / nand_info(medium->nand)->page_bytes);
	struct nand_op op = {
		.kind = kind, .block = block, .page = sector * pages, .pages = pages, .data = data};
	int status = medium->dry ? 0 : nand_run(medium->nand, &op);

	if (status < 0)
		fatal("a baseline failed in block %u of its chip: %s", block, strerror(-status));
}

void medium_read(struct medium *medium, uint32_t block, uint32_t sector, void *data)
{
	run(medium, NAND_READ, block, sector, data);
}

void medium_program(struct medium *medium, uint32_t block, uint32_t sector, const void *data)
{
	medium->programs++;
	run(medium, NAND_PROGRAM, block, sector, (void *)data);
}

uint32_t medium_take(struct medium *medium)
{
	assert(medium->spare_count > 0);

	uint32_t block = medium->spare[medium->spare_first];

	medium->spare_first = (medium->spare_first + 1) % medium->blocks;
	medium->spare_count--;
	run(medium, NAND_ERASE, block, 0, NULL);
	return block;
}

void medium_give(struct medium *medium, uint32_t block)
{
	medium->spare[(medium->spare_first + medium->spare_count++) % medium->blocks] = block;
}
