/* A store that backs the kernel's swap: how large it may be, and its memory. */
#include "common/util.h"
#include "fassd/store/array.h"
#include "fassd/store/parts.h"

#include <errno.h>

/*
 * The collector takes only a block that is less than 7/8 needed, and padding takes up to 1/32 of
 * what is written. While the blocks hold less than this on average, there is always a victim.
 */
#define SURE_32NDS 27

/* Slots beyond the needed ones, so that even on a full device one that can go is soon found. */
#define SPARE_SLOT_SHARE 64

uint32_t store_capacity_of(const struct nand_info *info, bool parity, uint32_t page_bytes,
			   uint32_t bad_blocks)
{
	uint32_t data_bytes = flash_data_pages(info, parity) * info->page_bytes;
	/* A head's last slot may reach into a second block, and the collector starts one early. */
	uint64_t idle = (uint64_t)bad_blocks + collector_reserve(data_bytes, page_bytes) + 1 +
			HEAD_KINDS + 1;
	uint64_t holding = info->blocks - MIN(idle, info->blocks);

	return (uint32_t)(holding * data_bytes * SURE_32NDS / 32 / page_bytes);
}

uint32_t store_capacity_pages(const struct store *store, uint32_t failing_blocks)
{
	const struct flash *flash = &store->flash;

	return store_capacity_of(nand_info(flash->nand), flash->parity, store->codec.page_bytes,
				 flash->blocks.count - blocks_good(&flash->blocks) +
					 failing_blocks);
}

int store_fix(struct store *store, uint32_t pages)
{
	uint32_t bundle_pages = DIV_ROUND_UP(ARRAY_BUNDLE_BYTES, store->codec.page_bytes);

	if (slots_reserve(&store->slots, pages + pages / SPARE_SLOT_SHARE + bundle_pages) < 0 ||
	    codec_allow_bundles(&store->codec, bundle_pages) < 0 || pool_fix(&store->pool) < 0)
		return -ENOMEM;
	store->slots.entries.is_fixed = true;
	/*
	 * The kernel hands out the places of a swap area in a sweep, and a dead page is known only
	 * once its place is written again. So an old block is about to lose pages, not to keep
	 * them. Ignoring age saves a tenth of the programs on a device that is full of noise.
	 */
	store->collector.is_greedy = true;
	store->is_fixed = true;
	return 0;
}

void store_lend_pool(struct store *store, void *memory, size_t bytes)
{
	store->pool.arena.memory = (struct table){.base = memory, .bytes = bytes, .is_fixed = true};
}

size_t store_lent_bytes(const struct store *store)
{
	return arena_bytes(&store->pool.arena);
}

void store_overdraw(struct store *store, uint64_t erases)
{
	store->free_list.lifetime.overdraft_erases = erases;
	schedule(store);
}

uint64_t store_chip_operations(const struct store *store)
{
	struct nand_counts counts = nand_counts(store->flash.nand);

	return counts.page_reads + counts.page_programs + counts.block_erases;
}

struct store_allowance store_allowance(const struct store *store)
{
	struct lifetime lifetime = free_list_lifetime(&store->free_list);
	struct life life = free_list_life(&store->free_list);

	return (struct store_allowance){
		.erases = lifetime_allowance(&lifetime, life),
		.most_erases = lifetime_most(life),
		.overdrawn_erases = lifetime.overdrawn_erases,
	};
}
