#include "fassd/flashlog/report.h"

#include "common/units.h"
#include "common/util.h"
#include "fassd/flashlog/parts.h"

/*
 * The collector takes only a block that is less than 7/8 needed, and padding takes up to 1/32 of
 * what is written. While the blocks hold less than this on average, there is always a victim.
 */
#define SURE_32NDS 27

uint32_t flashlog_capacity_pages(const struct nand_info *info, bool parity, uint32_t page_bytes,
				 uint32_t bad_blocks)
{
	uint32_t data_bytes = flash_data_pages(info, parity) * info->page_bytes;
	/* A head's last slot may reach into a second block, and the collector starts one early. */
	uint64_t idle = (uint64_t)bad_blocks + collector_reserve(data_bytes, page_bytes) + 1 +
			HEAD_KINDS + 1;
	uint64_t holding = info->blocks - MIN(idle, info->blocks);

	return (uint32_t)(holding * data_bytes * SURE_32NDS / 32 / page_bytes);
}

enum flashlog_state flashlog_state(const struct flashlog *log)
{
	return log->state;
}

int flashlog_failure(const struct flashlog *log)
{
	return log->truth->fatal_status;
}

static uint64_t overhead_bytes(const struct flashlog *log)
{
	return sizeof(*log) + roster_bytes(&log->slots) + codec_bytes(&log->codec) +
	       flash_bytes(&log->flash) + cache_bytes(&log->reader.cache) +
	       log->truth->pending.bytes;
}

static uint32_t unwritten_bytes(const struct flashlog *log, block_id id)
{
	const struct flash *flash = &log->flash;

	return (flash->data_pages - block_at(&flash->blocks, id)->pages) * flash->page_bytes;
}

struct flashlog_stats flashlog_stats(const struct flashlog *log)
{
	const struct flash *flash = &log->flash;
	const struct blocks *blocks = &flash->blocks;
	const uint32_t *in_state = blocks->in_state;
	struct flashlog_stats stats = {.counts = log->truth->counts};
	uint64_t erased = in_state[BLOCK_UNTOUCHED] + in_state[BLOCK_CLEAN] + in_state[BLOCK_READY];

	stats.overhead_bytes = overhead_bytes(log);
	stats.free_bytes = erased * blocks->data_bytes;
	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		if (log->heads[kind].block != BLOCK_NONE)
			stats.free_bytes += unwritten_bytes(log, log->heads[kind].block);
	stats.used_bytes = blocks->live_bytes;
	stats.needed_bytes = blocks->needed_bytes;
	stats.dirty_bytes = (uint64_t)blocks_good(blocks) * blocks->data_bytes - stats.free_bytes -
			    stats.used_bytes;
	stats.bad_blocks = in_state[BLOCK_BAD];
	return stats;
}

struct flashlog_allowance flashlog_allowance(const struct flashlog *log)
{
	struct lifetime lifetime = free_list_lifetime(&log->free_list);
	struct life life = free_list_life(&log->free_list);

	return (struct flashlog_allowance){
		.erases = lifetime_allowance(&lifetime, life),
		.most_erases = lifetime_most(life),
		.overdrawn_erases = lifetime.overdrawn_erases,
	};
}

/* What this run has taken from the life, or others have if they wear the chip faster. */
static uint64_t erases_in_this_run(const struct free_list *free_list)
{
	uint32_t erase_max = nand_wear(free_list->flash->nand).erase_max;
	uint64_t rise = erase_max - MIN(free_list->truth->erase_max_at_open, erase_max);

	/* A single erase can raise the highest count by one. */
	if (rise == 1)
		rise = 0;
	return MAX(free_list->truth->erases_since_open,
		   rise * blocks_good(&free_list->flash->blocks));
}

/* By this run's rate or, before its first erase, by that of the chip's whole service. */
static double years_left(const struct free_list *free_list, const struct lifetime *lifetime)
{
	struct life life = free_list_life(free_list);
	uint64_t erases = erases_in_this_run(free_list);
	uint64_t seconds = MAX(lifetime->clock_s - free_list->truth->opened_s, 1);

	if (erases == 0) {
		erases = free_list->flash->blocks.erases;
		seconds = lifetime->service_s;
		if (erases == 0 || seconds < HOUR_S)
			return -1;
	}

	uint64_t left = life.rated_erases - MIN(life.used_erases, life.rated_erases);

	return (double)left / (double)erases * (double)seconds / (double)YEAR_S;
}

static void count_erases(const struct blocks *blocks, struct flashlog_wear *wear)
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

struct flashlog_wear flashlog_wear(const struct flashlog *log)
{
	const struct blocks *blocks = &log->flash.blocks;
	struct lifetime lifetime = free_list_lifetime(&log->free_list);
	struct nand_wear chip = nand_wear(log->flash.nand);
	struct flashlog_wear wear = {
		.endurance = log->free_list.endurance,
		.years_left = years_left(&log->free_list, &lifetime),
		.hours_in_service = (double)lifetime.service_s / (double)HOUR_S,
		.allowance_erases = lifetime_allowance(&lifetime, free_list_life(&log->free_list)),
	};

	/* Only the highest count of a shared chip is known, so every block is taken to have it. */
	if (chip.blocks)
		wear.erase_mean = wear.erase_min = wear.erase_max = chip.erase_max;
	else if (blocks_good(blocks) > 0)
		count_erases(blocks, &wear);
	if (lifetime.promised_s)
		wear.allowed_erases_per_s =
			lifetime_erases_per_s(&lifetime, free_list_life(&log->free_list));
	wear.life_used_percent = 100 * wear.erase_mean / wear.endurance;
	return wear;
}

struct flashlog_block flashlog_block(const struct flashlog *log, uint32_t block)
{
	static const char *const states[] = {
		[BLOCK_UNTOUCHED] = "free", [BLOCK_CLEAN] = "free", [BLOCK_DIRTY] = "dirty",
		[BLOCK_READY] = "free",	    [BLOCK_OPEN] = "open",  [BLOCK_USED] = "used",
		[BLOCK_BAD] = "bad",
	};
	const struct block *entry = block_at(&log->flash.blocks, block);

	return (struct flashlog_block){states[entry->state], entry->erases,
				       tally_at(&log->flash.blocks, block)->live_bytes};
}
