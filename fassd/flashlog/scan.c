#include "fassd/flashlog/scan.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/base/entropy.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/*
 * A power cut leaves one block with an odd first page, and the next run that writes erases that
 * block first. This many allow for several cuts in a row.
 */
#define MAX_UNKNOWN_BLOCKS 4

static void note_headless(struct block *block)
{
	block->state = BLOCK_DIRTY;
	block->is_headless = true;
}

/* Returns 1 if the pages can be believed, 0 if the chip doubts them, or an error. */
static int read_pages(struct scan *scan, uint32_t block, uint32_t page, uint32_t pages)
{
	struct nand_op op = {
		.kind = NAND_READ,
		.block = block,
		.page = page,
		.pages = pages,
		.data = scan->buffer,
	};
	int status = nand_run(scan->nand, &op);

	if (status == -EIO)
		memset(scan->buffer, 0, (size_t)pages * nand_info(scan->nand)->page_bytes);
	else if (status < 0)
		return status;
	return status == 0 && op.ecc != NAND_ECC_FAILED;
}

/* After a resizing, each header has the old number of blocks until its erase. */
static bool fits(const struct scan *scan, const struct header *header, uint32_t block)
{
	const struct header *latest = &scan->latest;

	return header->block == block && header->page_bytes == latest->page_bytes &&
	       header->pages_per_block == latest->pages_per_block &&
	       (scan->headers == 0 || header->format_id == latest->format_id);
}

static int note_header(struct scan *scan, uint32_t block, const struct header *header)
{
	*scan_block(scan, block) = (struct block){.state = BLOCK_DIRTY, .erases = header->erases};
	if (!fits(scan, header, block)) {
		scan->misfits++;
		return 0;
	}
	if (scan->headers == 0) {
		scan->claiming_block = block;
		scan->claimed_blocks = header->blocks;
	}
	if (scan->headers++ == 0 || header->sequence > scan->latest.sequence)
		scan->latest = *header;
	if (!header->from_format)
		return 0;

	/* This spares a formatted chip a second round of erases. */
	int status = read_pages(scan, block, 1, 1);

	if (status > 0 && header_is_blank(scan->buffer, header->page_bytes))
		scan_block(scan, block)->state = BLOCK_CLEAN;
	return MIN(status, 0);
}

static int examine(struct scan *scan, uint32_t block)
{
	int readable = read_pages(scan, block, 0, 1);

	if (readable < 0)
		return readable;

	struct header header;
	enum header_kind kind = header_decode(scan->buffer, scan->latest.page_bytes, &header);

	if (kind == HEADER_VALID)
		return note_header(scan, block, &header);
	if (kind == HEADER_BLANK && readable)
		return 0;

	const char *foreign_name = header_foreign_name(scan->buffer);

	note_headless(scan_block(scan, block));
	if (kind == HEADER_NEWER && readable)
		scan->newer_version = header.version;
	else if (kind == HEADER_NEWER || kind == HEADER_DAMAGED)
		scan->damaged++;
	else if (foreign_name)
		scan->foreign_name = foreign_name;
	else if (readable)
		scan->unknown++;
	else
		scan->unreadable++;
	return 0;
}

/*
 * What the chip's total has beyond the known counts belongs to the blocks without a header. Each
 * is charged with all of it, and with the erases that no header may have recorded: its own, and
 * that of the newest block. It gets no less than the mean, and one more than the worst at most.
 */
static uint32_t cautious_count(struct scan *scan)
{
	uint64_t known = 0;
	uint32_t worst = 0;

	if (scan->headers + scan->misfits == 0)
		return 0;
	for (uint32_t block = 0; block < scan->latest.blocks; block++) {
		known += scan_block(scan, block)->erases;
		worst = MAX(worst, scan_block(scan, block)->erases);
	}

	uint64_t missing = scan->latest.total_erases - MIN(known, scan->latest.total_erases);
	uint64_t mean = DIV_ROUND_UP(known, scan->headers + scan->misfits);

	return (uint32_t)MIN(MAX(missing + 2, mean), worst + 1);
}

static void estimate_lost_counts(struct scan *scan)
{
	uint32_t erases = cautious_count(scan);

	for (uint32_t block = 0; block < scan->latest.blocks; block++) {
		struct block *found = scan_block(scan, block);

		/* Cut off between its erase and its header, so that erase is still unpaid. */
		if (found->state == BLOCK_UNTOUCHED && block < scan->latest.untouched_from) {
			note_headless(found);
			scan->latest.spent_erases++;
		}
		if (found->is_headless)
			found->erases = erases;
	}
}

/* Blocks are added and taken away at the end, so all others keep their index and their count. */
static void adopt_size(struct scan *scan, uint32_t blocks)
{
	scan->latest.blocks = blocks;
	scan->latest.untouched_from = MIN(scan->latest.untouched_from, blocks);
	estimate_lost_counts(scan);

	/* This makes it the first block to get a new header, which records the new size. */
	if (scan->headers && scan->claimed_blocks != blocks)
		note_headless(scan_block(scan, scan->claiming_block));
}

static int cannot_read(const struct scan *scan, uint32_t block, int status, struct error *error)
{
	return error_set(error, status, "cannot read block %u of %s: %s", block,
			 nand_info(scan->nand)->device, strerror(-status));
}

int scan_take(struct scan *scan, struct nand *nand, struct error *error)
{
	const struct nand_info *info = nand_info(nand);

	*scan = (struct scan){
		.nand = nand,
		.buffer = malloc((size_t)nand_block_bytes(info)),
		.latest = {.blocks = info->blocks,
			   .page_bytes = info->page_bytes,
			   .pages_per_block = info->pages_per_block},
	};

	int started = entropy_await(error);

	if (started < 0)
		return started;
	if (!scan->buffer || table_reserve(&scan->blocks, info->blocks * sizeof(struct block)) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	randombytes_buf(&scan->latest.format_id, sizeof(scan->latest.format_id));

	/* A chip that was made a moment ago needs no reading, unless it has been used since. */
	struct nand_counts counts = nand_counts(nand);

	scan->known_blank = info->is_new && counts.page_programs == 0;
	for (uint32_t block = 0; block < info->blocks; block++) {
		int status = nand_is_bad(nand, block);

		if (status > 0) {
			scan_block(scan, block)->state = BLOCK_BAD;
			continue;
		}
		if (status == 0 && !scan->known_blank)
			status = examine(scan, block);
		if (status < 0)
			return cannot_read(scan, block, status, error);
	}
	adopt_size(scan, info->blocks);
	return 0;
}

void scan_free(struct scan *scan)
{
	table_free(&scan->blocks);
	free(scan->buffer);
}

static int refuse(const struct scan *scan, const char *contents, struct error *error)
{
	const char *device = nand_info(scan->nand)->device;

	return error_set(error, -ENOTEMPTY,
			 "%s holds %s; to erase it for swap, run: fassctl format %s", device,
			 contents, device);
}

/* Returns 1 if a block that is not claimed holds nothing of anybody else's, 0, or an error. */
static int is_vacant(struct scan *scan, uint32_t block, bool *may_be_torn)
{
	const struct header *chip = &scan->latest;
	const struct block *entry = scan_block(scan, block);
	uint32_t first = 0;

	/* A header of ours, even a damaged one, accounts for what follows it. */
	if (entry->state != BLOCK_UNTOUCHED && !entry->is_headless)
		return 1;
	if (entry->is_headless) {
		struct header header;
		int readable = read_pages(scan, block, 0, 1);
		enum header_kind found = header_decode(scan->buffer, chip->page_bytes, &header);

		if (readable < 0)
			return readable;
		if (found != HEADER_BLANK && found != HEADER_UNKNOWN)
			return 1;
		if (!readable && *may_be_torn) {
			*may_be_torn = false;
			first = 1;
		}
	}

	uint32_t pages = chip->pages_per_block - first;
	int readable = read_pages(scan, block, first, pages);

	return readable > 0 ? header_is_blank(scan->buffer, (size_t)chip->page_bytes * pages)
			    : readable;
}

static int check_unclaimed(struct scan *scan, struct error *error)
{
	const struct nand_info *info = nand_info(scan->nand);
	/* The first header among these blocks may have been cut short, and be unreadable. */
	bool may_be_torn = info->withholds_damage;

	if (scan->claimed_blocks == 0)
		log_info("%s is new to FASS: reading all of it, to make sure that it is blank",
			 info->device);
	else if (scan->claimed_blocks != info->blocks)
		log_info("%s has been resized from %u to %u blocks", info->device,
			 scan->claimed_blocks, info->blocks);

	for (uint32_t block = scan->claimed_blocks; block < info->blocks; block++) {
		int vacant = is_vacant(scan, block, &may_be_torn);

		if (vacant < 0)
			return cannot_read(scan, block, vacant, error);
		if (!vacant)
			return refuse(scan,
				      scan->claimed_blocks
					      ? "other data in the blocks that were added to it"
					      : "other data",
				      error);
	}
	return 0;
}

int scan_check_owner(struct scan *scan, struct error *error)
{
	const struct nand_info *info = nand_info(scan->nand);
	char contents[128];

	if (scan->newer_version) {
		snprintf(contents, sizeof(contents),
			 "the format of a newer FASS (version %u; this one reads %u)",
			 scan->newer_version, HEADER_VERSION);
		return refuse(scan, contents, error);
	}
	if (scan->foreign_name) {
		snprintf(contents, sizeof(contents), "%s data", scan->foreign_name);
		return refuse(scan, contents, error);
	}
	if (scan->misfits) {
		snprintf(contents, sizeof(contents),
			 "FASS blocks of another %s, or of one that was moved", info->noun);
		return refuse(scan, contents, error);
	}

	/*
	 * Pages that rot can be many, but data under another ECC layout would be most. Where
	 * damaged bytes are withheld, a power cut in the very first header leaves nothing to know
	 * it by.
	 */
	uint32_t ours = scan->headers + scan->damaged;
	uint32_t most_unreadable = MAX(ours, info->withholds_damage ? 1 : 0);

	if (scan->unknown > (ours ? MAX_UNKNOWN_BLOCKS : 0) || scan->unreadable > most_unreadable)
		return refuse(scan, "other data", error);
	return scan->known_blank ? 0 : check_unclaimed(scan, error);
}
