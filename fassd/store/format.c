/* store_format(): the one way in which data that is not ours gets erased. */
#include "fassd/store/store.h"
#include "fassd/store/survey.h"

#include <errno.h>
#include <string.h>

/* Returns 1 if the block is usable, 0 if it had to be marked bad, or an error. */
static int format_block(struct survey *survey, uint32_t block)
{
	struct nand_op op = {.kind = NAND_ERASE, .block = block};
	int status = nand_run(survey->nand, &op);

	if (status == 0) {
		struct header *header = &survey->latest;

		header->block = block;
		header->erases = survey_finding(survey, block).erases + 1;
		header->sequence++;
		header->total_erases++;
		header_encode(header, survey->buffer, header->page_bytes);
		op = (struct nand_op){
			.kind = NAND_PROGRAM,
			.block = block,
			.pages = 1,
			.data = survey->buffer,
		};
		status = nand_run(survey->nand, &op);
	}
	if (status != -EIO)
		return status < 0 ? status : 1;
	op = (struct nand_op){.kind = NAND_MARK_BAD, .block = block};
	return nand_run(survey->nand, &op);
}

static int format_blocks(struct survey *survey, void (*progress)(uint32_t done, uint32_t total),
			 struct error *error)
{
	const struct nand_info *info = nand_info(survey->nand);
	uint32_t usable = 0;

	survey->latest.from_format = true;
	survey->latest.untouched_from = info->blocks;
	survey->latest.total_erases = 0;
	for (uint32_t block = 0; block < info->blocks; block++)
		survey->latest.total_erases += survey_finding(survey, block).erases;
	for (uint32_t block = 0; block < info->blocks; block++) {
		bool is_bad = survey_finding(survey, block).kind == FOUND_BAD;
		int status = is_bad ? 0 : format_block(survey, block);

		if (status < 0)
			return error_set(error, status, "cannot format block %u of %s: %s", block,
					 info->device, strerror(-status));
		usable += (uint32_t)status;
		if (progress)
			progress(block + 1, info->blocks);
	}
	return usable ? 0 : error_set(error, -EIO, "%s has no good block left", info->device);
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
