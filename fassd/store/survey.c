#include "fassd/store/survey.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/store/entropy.h"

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

static struct finding *finding_at(struct survey *survey, uint32_t block)
{
	return (struct finding *)survey->findings.base + block;
}

/* Returns 1 if the pages can be believed, 0 if the chip doubts them, or an error. */
static int read_pages(struct survey *survey, uint32_t block, uint32_t page, uint32_t pages)
{
	struct nand_op op = {
		.kind = NAND_READ,
		.block = block,
		.page = page,
		.pages = pages,
		.data = survey->buffer,
	};
	int status = nand_run(survey->nand, &op);

	if (status == -EIO)
		memset(survey->buffer, 0, (size_t)pages * nand_info(survey->nand)->page_bytes);
	else if (status < 0)
		return status;
	return status == 0 && op.ecc != NAND_ECC_FAILED;
}

static bool fits(const struct survey *survey, const struct header *header, uint32_t block)
{
	const struct header *latest = &survey->latest;

	return header->block == block && header->blocks == latest->blocks &&
	       header->page_bytes == latest->page_bytes &&
	       header->pages_per_block == latest->pages_per_block &&
	       (survey->headers == 0 || header->format_id == latest->format_id);
}

static int note_header(struct survey *survey, uint32_t block, const struct header *header)
{
	*finding_at(survey, block) = (struct finding){FOUND_DIRTY, header->erases};
	if (!fits(survey, header, block)) {
		survey->misfits++;
		return 0;
	}
	if (survey->headers++ == 0 || header->sequence > survey->latest.sequence)
		survey->latest = *header;
	if (!header->from_format)
		return 0;

	/* This spares a formatted chip a second round of erases. */
	int status = read_pages(survey, block, 1, 1);

	if (status > 0 && header_is_blank(survey->buffer, header->page_bytes))
		finding_at(survey, block)->kind = FOUND_CLEAN;
	return MIN(status, 0);
}

static int examine(struct survey *survey, uint32_t block)
{
	int readable = read_pages(survey, block, 0, 1);

	if (readable < 0)
		return readable;

	struct header header;
	enum header_kind kind = header_decode(survey->buffer, survey->latest.page_bytes, &header);

	if (kind == HEADER_VALID)
		return note_header(survey, block, &header);
	if (kind == HEADER_BLANK && readable)
		return 0;

	const char *foreign_name = header_foreign_name(survey->buffer);

	finding_at(survey, block)->kind = FOUND_HEADLESS;
	if (kind == HEADER_NEWER && readable)
		survey->newer_version = header.version;
	else if (kind == HEADER_NEWER || kind == HEADER_DAMAGED)
		survey->damaged++;
	else if (foreign_name)
		survey->foreign_name = foreign_name;
	else if (readable)
		survey->unknown++;
	else
		survey->unreadable++;
	return 0;
}

/*
 * What the chip's total has beyond the known counts belongs to the blocks without a header. Each
 * is charged with all of it, and with the erases that no header may have recorded: its own, and
 * that of the newest block. It gets no less than the mean, and one more than the worst at most.
 */
static uint32_t cautious_count(struct survey *survey)
{
	uint64_t known = 0;
	uint32_t worst = 0;

	if (survey->headers + survey->misfits == 0)
		return 0;
	for (uint32_t block = 0; block < survey->latest.blocks; block++) {
		known += finding_at(survey, block)->erases;
		worst = MAX(worst, finding_at(survey, block)->erases);
	}

	uint64_t missing = survey->latest.total_erases - MIN(known, survey->latest.total_erases);
	uint64_t mean = DIV_ROUND_UP(known, survey->headers + survey->misfits);

	return (uint32_t)MIN(MAX(missing + 2, mean), worst + 1);
}

static void estimate_lost_counts(struct survey *survey)
{
	uint32_t erases = cautious_count(survey);

	for (uint32_t block = 0; block < survey->latest.blocks; block++) {
		struct finding *finding = finding_at(survey, block);

		/* Cut off between its erase and its header, so that erase is still unpaid. */
		if (finding->kind == FOUND_UNTOUCHED && block < survey->latest.untouched_from) {
			finding->kind = FOUND_HEADLESS;
			survey->latest.spent_erases++;
		}
		if (finding->kind == FOUND_HEADLESS)
			finding->erases = erases;
	}
}

static int cannot_read(const struct survey *survey, uint32_t block, int status, struct error *error)
{
	return error_set(error, status, "cannot read block %u of %s: %s", block,
			 nand_info(survey->nand)->device, strerror(-status));
}

int survey_take(struct survey *survey, struct nand *nand, struct error *error)
{
	const struct nand_info *info = nand_info(nand);

	*survey = (struct survey){
		.nand = nand,
		.buffer = malloc((size_t)nand_block_bytes(info)),
		.latest = {.blocks = info->blocks,
			   .page_bytes = info->page_bytes,
			   .pages_per_block = info->pages_per_block},
	};

	int started = entropy_await(error);

	if (started < 0)
		return started;
	if (!survey->buffer ||
	    table_reserve(&survey->findings, info->blocks * sizeof(struct finding)) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	randombytes_buf(&survey->latest.format_id, sizeof(survey->latest.format_id));

	/* A chip that was made a moment ago needs no reading, unless it has been used since. */
	struct nand_counts counts = nand_counts(nand);

	survey->known_blank = info->is_new && counts.page_programs == 0;
	for (uint32_t block = 0; block < info->blocks; block++) {
		int status = nand_is_bad(nand, block);

		if (status > 0) {
			finding_at(survey, block)->kind = FOUND_BAD;
			continue;
		}
		if (status == 0 && !survey->known_blank)
			status = examine(survey, block);
		if (status < 0)
			return cannot_read(survey, block, status, error);
	}
	estimate_lost_counts(survey);
	return 0;
}

void survey_free(struct survey *survey)
{
	table_free(&survey->findings);
	free(survey->buffer);
}

static int refuse(const struct survey *survey, const char *contents, struct error *error)
{
	const char *device = nand_info(survey->nand)->device;

	return error_set(error, -ENOTEMPTY,
			 "%s holds %s; to erase it for swap, run: fassctl format %s", device,
			 contents, device);
}

static int check_blank(struct survey *survey, struct error *error)
{
	const struct header *chip = &survey->latest;

	log_info("%s is new to FASS: reading all of it, to make sure that it is blank",
		 nand_info(survey->nand)->device);

	for (uint32_t block = 0; block < chip->blocks; block++) {
		if (finding_at(survey, block)->kind != FOUND_UNTOUCHED)
			continue;

		int readable = read_pages(survey, block, 0, chip->pages_per_block);

		if (readable < 0)
			return cannot_read(survey, block, readable, error);
		if (!readable || !header_is_blank(survey->buffer,
						  (size_t)chip->page_bytes * chip->pages_per_block))
			return refuse(survey, "other data", error);
	}
	return 0;
}

int survey_check_owner(struct survey *survey, struct error *error)
{
	char contents[128];

	if (survey->newer_version) {
		snprintf(contents, sizeof(contents),
			 "the format of a newer FASS (version %u; this one reads %u)",
			 survey->newer_version, HEADER_VERSION);
		return refuse(survey, contents, error);
	}
	if (survey->foreign_name) {
		snprintf(contents, sizeof(contents), "%s data", survey->foreign_name);
		return refuse(survey, contents, error);
	}
	if (survey->misfits)
		return refuse(survey, "FASS blocks of a partition that was moved or resized",
			      error);

	/* Pages that rot can be many, but data under another ECC layout would be most. */
	uint32_t ours = survey->headers + survey->damaged;

	if (survey->unknown > (ours ? MAX_UNKNOWN_BLOCKS : 0) || survey->unreadable > ours)
		return refuse(survey, "other data", error);
	return survey->headers || survey->known_blank ? 0 : check_blank(survey, error);
}
