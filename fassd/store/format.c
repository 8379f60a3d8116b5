/*
 * store_format(): the one way in which data that is not ours gets erased.
 *
 * On a locked chip every block fails just as a bad one does, and a mark cannot be taken back. So a
 * block that fails is marked only once another has been formatted after it.
 */
#include "fassd/store/flash.h"
#include "fassd/store/store.h"
#include "fassd/store/survey.h"

#include <errno.h>
#include <string.h>

/* libnandio does not repeat a program, so after a transient error the block is erased afresh. */
#define MAX_HEADER_TRIES 8

struct formatter {
	struct survey *survey;
	struct error *error;

	/* The blocks that have failed since the last good one. */
	block_id failed[FLASH_MAX_FAILURES_IN_A_ROW];
	uint32_t failed_count;

	block_id last_good;
	uint32_t last_good_erases;
};

/* Erases a block, adds that to `erases` and programs its header. */
static int format_block(struct survey *survey, block_id block, uint32_t *erases)
{
	struct header *header = &survey->latest;

	for (unsigned tries = 1;; tries++) {
		struct nand_op op = {.kind = NAND_ERASE, .block = block};

		if (nand_run(survey->nand, &op) < 0)
			return op.status;
		header->block = block;
		header->erases = ++*erases;
		header->sequence++;
		header->total_erases++;
		header_encode(header, survey->buffer, header->page_bytes);
		op = (struct nand_op){
			.kind = NAND_PROGRAM,
			.block = block,
			.pages = 1,
			.data = survey->buffer,
		};
		if (!nand_is_transient(nand_run(survey->nand, &op)) || tries == MAX_HEADER_TRIES)
			return op.status;
	}
}

static int cannot(const struct formatter *formatter, const char *verb, block_id block, int status)
{
	return error_set(formatter->error, status, "cannot %s block %u of %s: %s", verb, block,
			 nand_info(formatter->survey->nand)->device, strerror(-status));
}

static int give_up(const struct formatter *formatter)
{
	const char *device = nand_info(formatter->survey->nand)->device;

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

		if (nand_run(formatter->survey->nand, &op) < 0)
			return cannot(formatter, "mark the failing", op.block, op.status);
	}
	return 0;
}

static int take_block(struct formatter *formatter, block_id block, uint32_t erases)
{
	int status = format_block(formatter->survey, block, &erases);

	if (status == -EIO) {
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
				 nand_info(formatter->survey->nand)->device);
	return 0;
}

static int format_blocks(struct survey *survey, void (*progress)(uint32_t done, uint32_t total),
			 struct error *error)
{
	const struct nand_info *info = nand_info(survey->nand);
	struct formatter formatter = {.survey = survey, .error = error, .last_good = BLOCK_NONE};

	survey->latest.from_format = true;
	survey->latest.untouched_from = info->blocks;
	survey->latest.total_erases = 0;
	for (uint32_t block = 0; block < info->blocks; block++)
		survey->latest.total_erases += survey_finding(survey, block).erases;
	for (uint32_t block = 0; block < info->blocks; block++) {
		struct finding finding = survey_finding(survey, block);
		int status = finding.kind == FOUND_BAD
				     ? 0
				     : take_block(&formatter, block, finding.erases);

		if (status < 0)
			return status;
		if (progress)
			progress(block + 1, info->blocks);
	}
	return conclude(&formatter);
}

int store_format(struct nand *nand, void (*progress)(uint32_t done, uint32_t total),
		 struct error *error)
{
	struct survey survey;
	int status = survey_take(&survey, nand, error);

	if (status == 0)
		status = format_blocks(&survey, progress, error);
	survey_free(&survey);
	return status;
}
