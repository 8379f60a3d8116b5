/*
 * flashlog_format(): the one way in which data that is not ours gets erased.
 *
 * On a locked chip every block fails just as a bad one does, and a mark cannot be taken back. So a
 * block that fails is marked only once another has been formatted after it.
 */
#include "fassd/flashlog/flash.h"
#include "fassd/flashlog/scan.h"

#include <errno.h>
#include <string.h>

#define MAX_HEADER_TRIES 8

struct formatter {
	struct scan *scan;
	struct error *error;

	/* The blocks that have failed since the last good one. */
	block_id failed[FLASH_MAX_FAILURES_IN_A_ROW];
	uint32_t failed_count;

	block_id last_good;
	uint32_t last_good_erases;
};

/*
 * libnandio does not repeat a program, so after a transient error the block is erased afresh. On a
 * device that retires blocks by itself, that cures a failure too.
 */
static bool is_curable(const struct nand *nand, int status)
{
	return nand_is_transient(status) || (status == -EIO && nand_info(nand)->retires_blocks);
}

/* Erases a block, adds that to `erases` and programs its header. */
static int format_block(struct scan *scan, block_id block, uint32_t *erases)
{
	struct header *header = &scan->latest;

	for (unsigned tries = 1;; tries++) {
		struct nand_op op = {.kind = NAND_ERASE, .block = block};

		if (nand_run(scan->nand, &op) < 0)
			return op.status;
		header->block = block;
		header->erases = ++*erases;
		header->sequence++;
		header->total_erases++;
		header_encode(header, scan->buffer, header->page_bytes);
		op = (struct nand_op){
			.kind = NAND_PROGRAM,
			.block = block,
			.pages = 1,
			.data = scan->buffer,
		};
		if (!is_curable(scan->nand, nand_run(scan->nand, &op)) || tries == MAX_HEADER_TRIES)
			return op.status;
	}
}

static int cannot(const struct formatter *formatter, const char *verb, block_id block, int status)
{
	return error_set(formatter->error, status, "cannot %s block %u of %s: %s", verb, block,
			 nand_info(formatter->scan->nand)->device, strerror(-status));
}

static int give_up(const struct formatter *formatter)
{
	const char *device = nand_info(formatter->scan->nand)->device;

	return error_set(formatter->error, -EIO,
			 "%s fails in %u blocks in a row, from block %u on, and these were not "
			 "marked bad; if the chip is locked or write-protected, lift that and "
			 "format it again",
			 device, formatter->failed_count, formatter->failed[0]);
}

static int mark_failed(struct formatter *formatter)
{
	while (formatter->failed_count > 0) {
		struct nand_op op = {.kind = NAND_MARK_BAD,
				     .block = formatter->failed[--formatter->failed_count]};

		if (nand_run(formatter->scan->nand, &op) < 0)
			return cannot(formatter, "mark the failing", op.block, op.status);
	}
	return 0;
}

static int take_block(struct formatter *formatter, block_id block, uint32_t erases)
{
	int status = format_block(formatter->scan, block, &erases);

	if (status == -EIO && !is_curable(formatter->scan->nand, status)) {
		formatter->failed[formatter->failed_count++] = block;
		return formatter->failed_count < FLASH_MAX_FAILURES_IN_A_ROW ? 0
									     : give_up(formatter);
	}
	if (status < 0)
		return cannot(formatter, "format", block, status);
	formatter->last_good = block;
	formatter->last_good_erases = erases;
	return mark_failed(formatter);
}

/* No block follows the failing ones at the chip's end, so a good one is formatted a second time. */
static int conclude(struct formatter *formatter)
{
	int status = 0;

	if (formatter->failed_count > 0 && formatter->last_good != BLOCK_NONE)
		status = take_block(formatter, formatter->last_good, formatter->last_good_erases);
	if (status < 0)
		return status;
	if (formatter->failed_count > 0)
		return give_up(formatter);
	if (formatter->last_good == BLOCK_NONE)
		return error_set(formatter->error, -EIO, "%s has no good block left",
				 nand_info(formatter->scan->nand)->device);
	return 0;
}

static int format_blocks(struct scan *scan, void (*progress)(uint32_t done, uint32_t total),
			 struct error *error)
{
	const struct nand_info *info = nand_info(scan->nand);
	struct formatter formatter = {.scan = scan, .error = error, .last_good = BLOCK_NONE};

	scan->latest.from_format = true;
	scan->latest.untouched_from = info->blocks;
	scan->latest.total_erases = 0;
	for (uint32_t block = 0; block < info->blocks; block++)
		scan->latest.total_erases += scan_block(scan, block)->erases;
	for (uint32_t block = 0; block < info->blocks; block++) {
		const struct block *found = scan_block(scan, block);
		int status = found->state == BLOCK_BAD
				     ? 0
				     : take_block(&formatter, block, found->erases);

		if (status < 0)
			return status;
		if (progress)
			progress(block + 1, info->blocks);
	}
	return conclude(&formatter);
}

int flashlog_format(struct nand *nand, void (*progress)(uint32_t done, uint32_t total),
		    struct error *error)
{
	struct scan scan;
	int status = scan_take(&scan, nand, error);

	if (status == 0)
		status = format_blocks(&scan, progress, error);
	scan_free(&scan);
	return status;
}
