#include "fassd/flashlog/free_list.h"

#include "common/log.h"
#include "common/units.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A block that always times out must not make the whole chip look as if it did. */
#define MAX_SETBACKS 4

/* An erase takes milliseconds, and a second with all its retries. */
#define PATIENCE_S 3

int free_list_init(struct free_list *free_list, struct flash *flash,
		   const struct flashlog_hooks *hooks)
{
	*free_list = (struct free_list){
		.flash = flash,
		.truth = flash->truth,
		.hooks = hooks,
		.page = malloc(flash->page_bytes),
	};
	return free_list->page ? 0 : -ENOMEM;
}

void free_list_free(struct free_list *free_list)
{
	free(free_list->page);
}

struct life free_list_life(const struct free_list *free_list)
{
	const struct blocks *blocks = &free_list->flash->blocks;
	uint64_t good = blocks_good(blocks);

	return (struct life){
		.rated_erases = free_list->endurance * good,
		.used_erases =
			MAX(blocks->erases, nand_wear(free_list->flash->nand).erase_max * good),
	};
}

struct lifetime free_list_lifetime(const struct free_list *free_list)
{
	struct lifetime lifetime = free_list->truth->lifetime;

	lifetime_advance(&lifetime, free_list_life(free_list), hooks_now_s(free_list->hooks));
	return lifetime;
}

static void set_lifetime(const struct free_list *free_list, struct lifetime lifetime)
{
	VAULT_STAGE(free_list->flash->blocks.vault, free_list->truth->lifetime, lifetime);
	vault_commit(free_list->flash->blocks.vault);
}

void free_list_limit(struct free_list *free_list, struct flashlog_limits limits)
{
	/* The time so far has earned by the old limits. A new free list has none yet. */
	struct lifetime lifetime =
		free_list->endurance ? free_list_lifetime(free_list) : free_list->truth->lifetime;

	lifetime.promised_s = limits.min_lifetime_s;
	lifetime.exhausted = false;
	set_lifetime(free_list, lifetime);
	free_list->endurance = limits.endurance ?: nand_info(free_list->flash->nand)->endurance ?: FLASHLOG_DEFAULT_ENDURANCE;
}

block_id free_list_take(struct free_list *free_list, bool most_worn)
{
	const struct blocks *blocks = &free_list->flash->blocks;
	uint32_t best = 0;

	free_list->asked = true;
	if (free_list->ready_count == 0)
		return BLOCK_NONE;
	for (uint32_t i = 1; i < free_list->ready_count; i++) {
		uint32_t erases = block_at(blocks, free_list->ready[i])->erases;
		uint32_t best_erases = block_at(blocks, free_list->ready[best])->erases;

		if (most_worn ? erases > best_erases : erases < best_erases)
			best = i;
	}

	block_id id = free_list->ready[best];

	free_list->ready[best] = free_list->ready[--free_list->ready_count];
	return id;
}

static void start_erasing(struct free_list *free_list, struct nand_op op)
{
	free_list->op = op;
	free_list->is_erasing = true;
	free_list->erasing_since_s = hooks_now_s(free_list->hooks);
	flash_start(free_list->flash, &free_list->op);
}

int free_list_patience_s(const struct free_list *free_list)
{
	if (!free_list->is_erasing)
		return -1;
	return PATIENCE_S -
	       (int)MIN(hooks_now_s(free_list->hooks) - free_list->erasing_since_s, PATIENCE_S);
}

/* Ends the operation. Returns whether it went well. */
static bool succeeded(struct free_list *free_list)
{
	struct flash *flash = free_list->flash;
	block_id id = free_list->op.block;

	flash->busy = free_list->is_erasing = false;
	if (free_list->op.status == 0)
		return true;
	if (flash_note_failure(flash, &free_list->op)) {
		block_retire(&flash->blocks, id);
	} else if (++block_at(&flash->blocks, id)->setbacks < MAX_SETBACKS) {
		block_set_state(&flash->blocks, id, BLOCK_DIRTY);
	} else {
		log_warning(
			"block %u of %s cannot be prepared (%s), and is left out until the next "
			"start",
			id, nand_info(flash->nand)->device, strerror(-free_list->op.status));
		block_set_aside(&flash->blocks, id);
	}
	return false;
}

static void on_header(struct nand_op *op)
{
	struct free_list *free_list = CONTAINER_OF(op, struct free_list, op);

	if (!succeeded(free_list))
		return;
	block_at(&free_list->flash->blocks, op->block)->is_headless = false;
	free_list->ready[free_list->ready_count++] = op->block;
}

static void program_header(struct free_list *free_list, block_id id)
{
	struct header *header = &free_list->truth->header;
	double spent_erases = free_list->truth->lifetime.spent_erases;

	header->block = id;
	header->erases = block_at(&free_list->flash->blocks, id)->erases;
	header->sequence++;
	header->total_erases = free_list->flash->blocks.erases;
	header->service_s = free_list->truth->lifetime.service_s;

	/* Rounded up, so that restarts gain nothing. */
	header->spent_erases = (uint64_t)spent_erases;
	if ((double)header->spent_erases < spent_erases)
		header->spent_erases++;

	header_encode(header, free_list->page, free_list->flash->page_bytes);
	free_list->op = (struct nand_op){
		.kind = NAND_PROGRAM,
		.block = id,
		.pages = FLASH_HEADER_PAGES,
		.data = free_list->page,
		.done = on_header,
	};
	flash_start(free_list->flash, &free_list->op);
}

static void on_erased(struct nand_op *op)
{
	struct free_list *free_list = CONTAINER_OF(op, struct free_list, op);
	struct blocks *blocks = &free_list->flash->blocks;

	if (!succeeded(free_list))
		return;
	block_add_erases(blocks, op->block, 1);
	free_list->truth->erases_since_open++;
	free_list->latest_erases = block_at(blocks, op->block)->erases;
	program_header(free_list, op->block);
}

static void warn_if_outrun(struct free_list *free_list)
{
	struct life life = free_list_life(free_list);

	if (lifetime_begins_to_be_outrun(&free_list->truth->lifetime, life))
		log_warning(
			"writes to %s are outrunning min-lifetime, which allows %.0f erases a day: "
			"half the allowance is spent; fassctl top shows who is paging",
			nand_info(free_list->flash->nand)->device,
			lifetime_erases_per_s(&free_list->truth->lifetime, life) * DAY_S);
}

static bool prepare(struct free_list *free_list, block_id id)
{
	struct blocks *blocks = &free_list->flash->blocks;
	enum block_state state = block_at(blocks, id)->state;

	/* A block that only reads as blank may be half erased, or programmed with 0xFF. */
	bool needs_erase = state == BLOCK_DIRTY ||
			   (state == BLOCK_UNTOUCHED && !free_list->truth->is_chip_new);
	struct lifetime lifetime = free_list_lifetime(free_list);
	const bool may_go_on = !needs_erase || lifetime_spend(&lifetime, free_list_life(free_list));

	/* These two come before a commit, as a successor goes by them once the block is READY. */
	if (may_go_on)
		block_at(blocks, id)->is_headless = state != BLOCK_CLEAN;
	if (may_go_on && state == BLOCK_UNTOUCHED)
		free_list->truth->header.untouched_from = id + 1;
	set_lifetime(free_list, lifetime);
	if (!may_go_on)
		return false;
	if (needs_erase)
		warn_if_outrun(free_list);
	block_set_state(blocks, id, BLOCK_READY);
	if (needs_erase)
		start_erasing(free_list,
			      (struct nand_op){.kind = NAND_ERASE, .block = id, .done = on_erased});
	else if (state == BLOCK_UNTOUCHED)
		program_header(free_list, id);
	else
		free_list->ready[free_list->ready_count++] = id;
	return true;
}

bool free_list_prepare(struct free_list *free_list)
{
	if (!free_list->asked || free_list->ready_count == FREE_LIST_AHEAD)
		return false;

	block_id id = blocks_next_free(&free_list->flash->blocks);

	return id != BLOCK_NONE && prepare(free_list, id);
}

static void on_marked(struct nand_op *op)
{
	struct free_list *free_list = CONTAINER_OF(op, struct free_list, op);
	const char *device = nand_info(free_list->flash->nand)->device;

	free_list->flash->busy = free_list->is_erasing = false;
	block_marked(&free_list->flash->blocks, op->block);
	if (op->status < 0)
		log_warning("block %u of %s has failed, and cannot be marked bad: %s", op->block,
			    device, strerror(-op->status));
	else
		log_info("block %u of %s has failed, and is now marked bad", op->block, device);
}

bool free_list_mark_bad(struct free_list *free_list)
{
	block_id id = free_list->flash->blocks.lists[BLOCK_LIST_TO_MARK];

	/* A locked chip fails like a bad block. Only a later success tells the two apart. */
	if (id == BLOCK_NONE || free_list->truth->failures_in_a_row > 0)
		return false;
	start_erasing(free_list,
		      (struct nand_op){.kind = NAND_MARK_BAD, .block = id, .done = on_marked});
	return true;
}
