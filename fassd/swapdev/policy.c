#include "fassd/swapdev/policy.h"

#include "common/util.h"

/* The backlog only keeps the chip busy. Pages that stayed longer would die there, unknown to us. */
#define LEAST_BACKLOG_PAGES 16

/* One batch of reclaim. It fits in what the kernel's reserve can lend on the smallest board. */
#define BACKLOG_STEP_PAGES 32

/* Rationing ends, and a new overdraft can begin, once the last one has been earned back. */
static bool has_recovered(const struct chip_facts *chip)
{
	uint64_t wanted = MIN(chip->blocks, chip->allowance.most_erases / 2);

	return (uint64_t)chip->allowance.erases >= MAX(wanted, 1);
}

enum flashlog_state policy_trouble(enum flashlog_state before, const struct chip_facts *chip)
{
	if (chip->state == FLASHLOG_FAILED)
		return FLASHLOG_FAILED;
	if (chip->state == FLASHLOG_FULL || !chip->has_room)
		return FLASHLOG_FULL;
	if (chip->allowance.erases < 0)
		return FLASHLOG_WRITING;
	if (chip->allowance.erases == 0 || (before == FLASHLOG_RATIONED && !has_recovered(chip)))
		return FLASHLOG_RATIONED;
	return FLASHLOG_WRITING;
}

/* Datasheets allow 20 bad blocks in 1,024 over a chip's life, and UBI reserves as many. */
uint32_t policy_spare_blocks(uint32_t blocks)
{
	return (uint32_t)MAX(DIV_ROUND_UP((uint64_t)blocks * 20, 1024), 2);
}

/*
 * In all it is enough to fill the device once, so a program that fits in RAM and swap gets its
 * memory. Only one that goes on churning finds swap full. It comes in parts, in case RAM falls
 * free.
 */
uint32_t policy_overdraft_erases(uint32_t blocks, uint64_t overdrawn_erases)
{
	return (uint32_t)MIN(DIV_ROUND_UP(blocks, 16), blocks - MIN(overdrawn_erases, blocks));
}

size_t policy_least_backlog_bytes(size_t page_bytes)
{
	return LEAST_BACKLOG_PAGES * page_bytes;
}

size_t policy_backlog_bytes(const struct backlog_facts *backlog)
{
	size_t least_bytes = policy_least_backlog_bytes(backlog->page_bytes);
	size_t step_bytes = BACKLOG_STEP_PAGES * backlog->page_bytes;
	size_t used_bytes = ROUND_UP(backlog->used_bytes, backlog->page_bytes);

	if (backlog->is_stalled)
		return MAX(backlog->limit_bytes, used_bytes) + step_bytes;
	if (!backlog->is_draining)
		return MIN(backlog->limit_bytes, used_bytes + step_bytes);

	/* Reads wait behind a write that is held back, so the limit stays close to what is used. */
	size_t bytes = MIN(backlog->limit_bytes, used_bytes - MIN(used_bytes, step_bytes));

	return MAX(bytes, least_bytes);
}
