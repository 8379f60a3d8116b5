#include "fassd/flashlog/repair.h"

#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static void on_read(struct nand_op *op);

int repair_init(struct repair *repair, struct cache *cache)
{
	*repair = (struct repair){
		.cache = cache,
		.syndrome = malloc(cache->flash->page_bytes),
		.scratch = malloc(cache->flash->page_bytes),
	};
	return repair->syndrome && repair->scratch ? 0 : -ENOMEM;
}

void repair_free(struct repair *repair)
{
	free(repair->syndrome);
	free(repair->scratch);
}

static struct span_page own_page(const struct repair *repair, uint32_t i)
{
	return cache_page(repair->cache, repair->span, repair->index + i);
}

static void read_next(struct repair *repair)
{
	uint32_t own = repair->next_page - repair->first.page;

	repair->op = (struct nand_op){
		.kind = NAND_READ,
		.block = repair->first.block,
		.page = FLASH_HEADER_PAGES + repair->next_page,
		.pages = 1,
		.data = own < repair->pages ? own_page(repair, own).data : repair->scratch,
		.done = on_read,
	};
	nand_submit(repair->cache->flash->nand, &repair->op);
}

static void begin_block(struct repair *repair)
{
	const struct flash *flash = repair->cache->flash;

	repair->first = own_page(repair, 0);
	repair->pages =
		MIN(repair->span->pages - repair->index, flash->data_pages - repair->first.page);
	repair->block = *block_at(&flash->blocks, repair->first.block);
	repair->fingerprint = 0;
	repair->unanswered = 0;

	const uint8_t *parity = flash_parity(flash, &repair->block);

	if (parity)
		memcpy(repair->syndrome, parity, flash->page_bytes);
	else
		memset(repair->syndrome, 0, flash->page_bytes);
	if (flash->parity) {
		repair->next_page = 0;
		repair->end_page = repair->block.pages + (parity ? 0U : 1U);
	} else {
		repair->next_page = repair->first.page;
		repair->end_page = repair->first.page + repair->pages;
	}
	read_next(repair);
}

/* If the block's fingerprint comes right with the syndrome added to this page, it is added. */
static bool mend(struct repair *repair, struct span_page page)
{
	const struct flash *flash = repair->cache->flash;
	uint32_t others = repair->fingerprint - flash_fingerprint(flash, page.page, page.data);

	flash_xor(flash, page.data, repair->syndrome);
	if (others + flash_fingerprint(flash, page.page, page.data) == repair->block.fingerprint)
		return true;
	flash_xor(flash, page.data, repair->syndrome);
	return false;
}

static void end_block(struct repair *repair)
{
	struct flash *flash = repair->cache->flash;
	bool damaged = flash->parity && repair->fingerprint != repair->block.fingerprint;

	if (damaged)
		block_suspect(&flash->blocks, repair->first.block, BLOCK_NEEDS_SCRUB);
	for (uint32_t i = 0; i < repair->pages; i++) {
		struct span_page page = own_page(repair, i);

		if (damaged)
			damaged = !mend(repair, page);
		flash_cipher(flash, &repair->block, page.page, 1, page.data, page.data);
		page.frame->loading = false;
	}
	repair->index += repair->pages;
}

static void finish(struct repair *repair)
{
	repair->span = NULL;
	repair->done(repair->context);
}

static void on_read(struct nand_op *op)
{
	struct repair *repair = CONTAINER_OF(op, struct repair, op);
	const struct flash *flash = repair->cache->flash;

	if (nand_is_transient(op->status)) {
		repair->outage_status = op->status;
		repair->unanswered++;
	}

	/* Parity makes up for one flash page, and each further try would take a second in vain. */
	if (repair->unanswered > 1 || !cache_span_holds(repair->cache, repair->span)) {
		finish(repair);
		return;
	}
	flash_xor(flash, repair->syndrome, op->data);
	if (repair->next_page < repair->block.pages)
		repair->fingerprint += flash_fingerprint(flash, repair->next_page, op->data);
	if (++repair->next_page < repair->end_page) {
		read_next(repair);
		return;
	}
	end_block(repair);
	if (repair->index < repair->span->pages)
		begin_block(repair);
	else
		finish(repair);
}

void repair_start(struct repair *repair, const struct span *span, void (*done)(void *context),
		  void *context)
{
	repair->span = span;
	repair->done = done;
	repair->context = context;
	repair->index = 0;
	repair->outage_status = 0;
	begin_block(repair);
}
