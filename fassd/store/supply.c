#include "fassd/store/supply.h"

#include "common/log.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A block that always times out must not make the whole chip look as if it did. */
#define MAX_SETBACKS 4

/* An erase takes milliseconds, and a second with all its retries. */
#define PATIENCE_S 3

static uint64_t now_s(const struct supply *supply)
{
	return supply->hooks->now_s(supply->hooks->context);
}

static void enter_finding(struct blocks *blocks, block_id id, struct finding finding)
{
	static const enum block_state states[] = {
		[FOUND_CLEAN] = BLOCK_CLEAN,
		[FOUND_DIRTY] = BLOCK_DIRTY,
		[FOUND_HEADLESS] = BLOCK_DIRTY,
		[FOUND_BAD] = BLOCK_BAD,
	};

	if (finding.kind == FOUND_UNTOUCHED)
		return;
	block_add_erases(blocks, id, finding.erases);
	block_set_state(blocks, id, states[finding.kind]);

	/* If such blocks piled up, the chip would cease to look like ours. */
	if (finding.kind == FOUND_HEADLESS)
		block_put_first(blocks, id);
}

int supply_init(struct supply *supply, struct flash *flash, const struct store_hooks *hooks,
		const struct survey *survey)
{
	*supply = (struct supply){
		.flash = flash,
		.hooks = hooks,
		.page = malloc(flash->page_bytes),
		.is_chip_new = survey->known_blank,
		.header = survey->latest,
		.lifetime = {.service_s = survey->latest.service_s,
			     .spent_erases = (double)survey->latest.spent_erases},
	};
	supply->header.from_format = false;
	supply->opened_s = supply->lifetime.clock_s = now_s(supply);
	for (block_id id = 0; id < flash->blocks.count; id++)
		enter_finding(&flash->blocks, id, survey_finding(survey, id));
	return supply->page ? 0 : -ENOMEM;
}

void supply_free(struct supply *supply)
{
	free(supply->page);
}

struct life supply_life(const struct supply *supply)
{
	const struct blocks *blocks = &supply->flash->blocks;

	return (struct life){(uint64_t)supply->endurance * blocks_good(blocks), blocks->erases};
}

struct lifetime supply_lifetime(const struct supply *supply)
{
	struct lifetime lifetime = supply->lifetime;

	lifetime_advance(&lifetime, supply_life(supply), now_s(supply));
	return lifetime;
}

void supply_configure(struct supply *supply, const struct store_config *config)
{
	uint32_t rating = nand_info(supply->flash->nand)->endurance;

	supply->lifetime = supply_lifetime(supply);
	supply->lifetime.promised_s = config->min_lifetime_s;
	supply->lifetime.exhausted = false;
	supply->endurance = config->endurance ? config->endurance : rating;
	if (supply->endurance == 0)
		supply->endurance = STORE_DEFAULT_ENDURANCE;
}

block_id supply_take(struct supply *supply, bool most_worn)
{
	const struct blocks *blocks = &supply->flash->blocks;
	uint32_t best = 0;

	supply->asked = true;
	if (supply->ready_count == 0)
		return BLOCK_NONE;
	for (uint32_t i = 1; i < supply->ready_count; i++) {
		uint32_t erases = block_at(blocks, supply->ready[i])->erases;
		uint32_t best_erases = block_at(blocks, supply->ready[best])->erases;

		if (most_worn ? erases > best_erases : erases < best_erases)
			best = i;
	}

	block_id id = supply->ready[best];

	supply->ready[best] = supply->ready[--supply->ready_count];
	return id;
}

static void start_erasing(struct supply *supply, struct nand_op op)
{
	supply->op = op;
	supply->is_erasing = true;
	supply->erasing_since_s = now_s(supply);
	flash_start(supply->flash, &supply->op);
}

int supply_patience_s(const struct supply *supply)
{
	if (!supply->is_erasing)
		return -1;
	return PATIENCE_S - (int)MIN(now_s(supply) - supply->erasing_since_s, PATIENCE_S);
}

/* Ends the operation. Returns whether it went well. */
static bool succeeded(struct supply *supply)
{
	struct flash *flash = supply->flash;
	block_id id = supply->op.block;

	flash->busy = supply->is_erasing = false;
	if (supply->op.status == 0)
		return true;
	if (flash_note_failure(flash, &supply->op)) {
		block_retire(&flash->blocks, id);
	} else if (++block_at(&flash->blocks, id)->setbacks < MAX_SETBACKS) {
		/* It may have no header now, and such blocks must not pile up. */
		block_set_state(&flash->blocks, id, BLOCK_DIRTY);
		block_put_first(&flash->blocks, id);
	} else {
		log_warning(
			"block %u of %s cannot be prepared (%s), and is left out until the next "
			"start",
			id, nand_info(flash->nand)->device, strerror(-supply->op.status));
		block_set_aside(&flash->blocks, id);
	}
	return false;
}

static void on_header(struct nand_op *op)
{
	struct supply *supply = CONTAINER_OF(op, struct supply, op);

	if (succeeded(supply))
		supply->ready[supply->ready_count++] = op->block;
}

static void program_header(struct supply *supply, block_id id)
{
	struct header *header = &supply->header;
	double spent_erases = supply->lifetime.spent_erases;

	header->block = id;
	header->erases = block_at(&supply->flash->blocks, id)->erases;
	header->sequence++;
	header->total_erases = supply->flash->blocks.erases;
	header->service_s = supply->lifetime.service_s;

	/* Rounded up, so that restarts gain nothing. */
	header->spent_erases = (uint64_t)spent_erases;
	if ((double)header->spent_erases < spent_erases)
		header->spent_erases++;

	header_encode(header, supply->page, supply->flash->page_bytes);
	supply->op = (struct nand_op){
		.kind = NAND_PROGRAM,
		.block = id,
		.pages = FLASH_HEADER_PAGES,
		.data = supply->page,
		.done = on_header,
	};
	flash_start(supply->flash, &supply->op);
}

static void on_erased(struct nand_op *op)
{
	struct supply *supply = CONTAINER_OF(op, struct supply, op);
	struct blocks *blocks = &supply->flash->blocks;

	if (!succeeded(supply))
		return;
	block_add_erases(blocks, op->block, 1);
	supply->erases_since_open++;
	supply->latest_erases = block_at(blocks, op->block)->erases;
	program_header(supply, op->block);
}

static bool prepare(struct supply *supply, block_id id)
{
	struct blocks *blocks = &supply->flash->blocks;
	enum block_state state = block_at(blocks, id)->state;

	/* A block that only reads as blank may be half erased, or programmed with 0xFF. */
	bool needs_erase =
		state == BLOCK_DIRTY || (state == BLOCK_UNTOUCHED && !supply->is_chip_new);

	supply->lifetime = supply_lifetime(supply);
	if (needs_erase && !lifetime_spend(&supply->lifetime, supply_life(supply)))
		return false;
	block_set_state(blocks, id, BLOCK_READY);
	if (state == BLOCK_UNTOUCHED)
		supply->header.untouched_from = id + 1;
	if (needs_erase)
		start_erasing(supply,
			      (struct nand_op){.kind = NAND_ERASE, .block = id, .done = on_erased});
	else if (state == BLOCK_UNTOUCHED)
		program_header(supply, id);
	else
		supply->ready[supply->ready_count++] = id;
	return true;
}

bool supply_prepare(struct supply *supply)
{
	if (!supply->asked || supply->ready_count == SUPPLY_AHEAD)
		return false;

	block_id id = blocks_next_supply(&supply->flash->blocks);

	return id != BLOCK_NONE && prepare(supply, id);
}

static void on_marked(struct nand_op *op)
{
	struct supply *supply = CONTAINER_OF(op, struct supply, op);
	const char *device = nand_info(supply->flash->nand)->device;

	supply->flash->busy = supply->is_erasing = false;
	if (op->status < 0)
		log_warning("block %u of %s has failed, and cannot be marked bad: %s", op->block,
			    device, strerror(-op->status));
	else
		log_info("block %u of %s has failed, and is now marked bad", op->block, device);
}

bool supply_mark_bad(struct supply *supply)
{
	block_id id = supply->flash->blocks.lists[BLOCK_LIST_DOOMED];

	/* A locked chip fails like a bad block. Only a later success tells the two apart. */
	if (id == BLOCK_NONE || supply->flash->failures_in_a_row > 0)
		return false;
	block_marked(&supply->flash->blocks, id);
	start_erasing(supply,
		      (struct nand_op){.kind = NAND_MARK_BAD, .block = id, .done = on_marked});
	return true;
}
