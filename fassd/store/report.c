/* The calls that only look at a store. */
#include "common/units.h"
#include "common/util.h"
#include "fassd/store/parts.h"

enum store_place store_locate(const struct store *store, slot_id slot, size_t *bytes)
{
	const struct slot *entry = slot_at(&store->slots, slot);
	enum store_place place = STORE_NOWHERE;

	if (entry->place == SLOT_POOL || entry->place == SLOT_HEAD)
		place = STORE_IN_POOL;
	else if (entry->place == SLOT_FLASH)
		place = STORE_ON_FLASH;
	if (bytes)
		*bytes = place == STORE_NOWHERE ? 0 : slot_bytes(entry);
	return place;
}

uint64_t store_pool_bytes(const struct store *store)
{
	return arena_bytes(&store->pool.arena);
}

uint64_t store_group_bytes(const struct store *store, group_id group)
{
	return pool_group_bytes(&store->pool, group);
}

uint64_t store_outbound_bytes(const struct store *store)
{
	return store->state == STORE_WRITING ? pool_outbound_bytes(&store->pool) : 0;
}

enum store_state store_state(const struct store *store)
{
	return store->state;
}

static uint64_t overhead_bytes(const struct store *store)
{
	uint64_t bytes = sizeof(*store) + slots_bytes(&store->slots) + codec_bytes(&store->codec) +
			 arena_spare_bytes(&store->pool.arena) + flash_bytes(&store->flash) +
			 cache_bytes(&store->reader.cache);

	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		bytes += store->heads[kind].capacity;
	return bytes;
}

static uint32_t unwritten_bytes(const struct store *store, block_id id)
{
	const struct flash *flash = &store->flash;

	return (flash->data_pages - block_at(&flash->blocks, id)->pages) * flash->page_bytes;
}

struct store_stats store_stats(const struct store *store)
{
	const struct flash *flash = &store->flash;
	const struct blocks *blocks = &flash->blocks;
	const uint32_t *in_state = blocks->in_state;
	struct store_stats stats = store->stats;
	uint64_t erased = in_state[BLOCK_UNTOUCHED] + in_state[BLOCK_CLEAN] + in_state[BLOCK_READY];

	stats.pool_pages = store->pool.pages;
	stats.overhead_bytes = overhead_bytes(store);
	stats.free_bytes = erased * blocks->data_bytes;
	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		if (store->heads[kind].block != BLOCK_NONE)
			stats.free_bytes += unwritten_bytes(store, store->heads[kind].block);
	stats.used_bytes = blocks->live_bytes;
	stats.dirty_bytes = (uint64_t)blocks_good(blocks) * blocks->data_bytes - stats.free_bytes -
			    stats.used_bytes;
	stats.bad_blocks = in_state[BLOCK_BAD];
	stats.gc_copied_bytes = store->collector.copied_bytes;
	stats.program_failures = flash->program_failures;
	stats.erase_failures = flash->erase_failures;
	stats.reads_corrected = flash->reads_corrected;
	stats.pages_repaired = store->reader.pages_repaired;
	stats.pages_lost += store->reader.pages_lost;
	return stats;
}

/* What this run has taken from the life, or others have if they wear the chip faster. */
static uint64_t erases_in_this_run(const struct free_list *free_list)
{
	uint32_t erase_max = nand_wear(free_list->flash->nand).erase_max;
	uint64_t rise = erase_max - MIN(free_list->erase_max_at_open, erase_max);

	/* A single erase can raise the highest count by one. */
	if (rise == 1)
		rise = 0;
	return MAX(free_list->erases_since_open, rise * blocks_good(&free_list->flash->blocks));
}

/* By this run's rate or, before its first erase, by that of the chip's whole service. */
static double years_left(const struct free_list *free_list, const struct lifetime *lifetime)
{
	struct life life = free_list_life(free_list);
	uint64_t erases = erases_in_this_run(free_list);
	uint64_t seconds = MAX(lifetime->clock_s - free_list->opened_s, 1);

	if (erases == 0) {
		erases = free_list->flash->blocks.erases;
		seconds = lifetime->service_s;
		if (erases == 0 || seconds < HOUR_S)
			return -1;
	}

	uint64_t left = life.rated_erases - MIN(life.used_erases, life.rated_erases);

	return (double)left / (double)erases * (double)seconds / (double)YEAR_S;
}

static void count_erases(const struct blocks *blocks, struct store_wear *wear)
{
	wear->erase_min = UINT32_MAX;
	for (block_id id = 0; id < blocks->count; id++) {
		const struct block *block = block_at(blocks, id);

		if (block->state != BLOCK_BAD) {
			wear->erase_min = MIN(wear->erase_min, block->erases);
			wear->erase_max = MAX(wear->erase_max, block->erases);
		}
	}
	wear->erase_mean = (double)blocks->erases / blocks_good(blocks);
}

struct store_wear store_wear(const struct store *store)
{
	const struct blocks *blocks = &store->flash.blocks;
	struct lifetime lifetime = free_list_lifetime(&store->free_list);
	struct nand_wear chip = nand_wear(store->flash.nand);
	struct store_wear wear = {
		.endurance = store->free_list.endurance,
		.years_left = years_left(&store->free_list, &lifetime),
		.hours_in_service = (double)lifetime.service_s / (double)HOUR_S,
		.allowance_erases =
			lifetime_allowance(&lifetime, free_list_life(&store->free_list)),
	};

	/* Only the highest count of a shared chip is known, so every block is taken to have it. */
	if (chip.blocks)
		wear.erase_mean = wear.erase_min = wear.erase_max = chip.erase_max;
	else if (blocks_good(blocks) > 0)
		count_erases(blocks, &wear);
	if (lifetime.promised_s)
		wear.allowed_erases_per_s =
			lifetime_erases_per_s(&lifetime, free_list_life(&store->free_list));
	wear.life_used_percent = 100 * wear.erase_mean / wear.endurance;
	return wear;
}

struct store_block store_block(const struct store *store, uint32_t block)
{
	static const enum store_block_state states[] = {
		[BLOCK_UNTOUCHED] = STORE_BLOCK_FREE, [BLOCK_CLEAN] = STORE_BLOCK_FREE,
		[BLOCK_DIRTY] = STORE_BLOCK_DIRTY,    [BLOCK_READY] = STORE_BLOCK_FREE,
		[BLOCK_OPEN] = STORE_BLOCK_OPEN,      [BLOCK_USED] = STORE_BLOCK_USED,
		[BLOCK_BAD] = STORE_BLOCK_BAD,
	};
	const struct block *entry = block_at(&store->flash.blocks, block);

	return (struct store_block){states[entry->state], entry->erases, entry->live_bytes};
}
