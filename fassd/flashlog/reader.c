#include "fassd/flashlog/reader.h"

#include "common/log.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A marginal page may read differently each time. */
#define MAX_REPAIRS 3

/* With libnandio's pauses, a caller waits about half a minute for a chip that does not answer. */
#define MAX_OUTAGES 16

static void on_read(struct nand_op *op);
static void on_repair_read(struct nand_op *op);
static void on_repaired(struct request *request);

int reader_init(struct reader *reader, struct flash *flash, struct codec *codec)
{
	*reader = (struct reader){.flash = flash, .codec = codec, .background.reader = reader};
	for (size_t i = 0; i < READER_WAITED; i++)
		reader->waited[i].reader = reader;
	reader->repair = (struct repair){.cache = &reader->cache,
					 .syndrome = malloc(2 * (size_t)flash->page_bytes)};
	if (!reader->repair.syndrome)
		return -ENOMEM;
	reader->repair.scratch = reader->repair.syndrome + flash->page_bytes;
	return cache_init(&reader->cache, flash, codec->page_bytes);
}

void reader_free(struct reader *reader)
{
	free(reader->repair.syndrome);
	cache_free(&reader->cache);
}

static void release(struct request *request)
{
	cache_unclaim(&request->reader->cache, &request->span);
	request->state = REQUEST_IDLE;
}

static void finish(struct request *request)
{
	request->state = REQUEST_DONE;
	if (request == &request->reader->background) {
		request->reader->flash->busy = false;
		release(request);
	}
}

/* Reads the next run of pages that the cache lacks. */
static void read_on(struct request *request)
{
	struct reader *reader = request->reader;

	for (; request->index < request->span.pages; request->index++) {
		struct span_page first = cache_page(&reader->cache, &request->span, request->index);
		uint32_t pages = 0;

		while (pages < first.run && first.frame[pages].loading)
			pages++;
		if (pages == 0)
			continue;
		request->op = (struct nand_op){
			.kind = NAND_READ,
			.block = first.block,
			.page = FLASH_HEADER_PAGES + first.page,
			.pages = pages,
			.data = first.data,
			.done = on_read,
		};
		nand_submit(reader->flash->nand, &request->op);
		return;
	}
	finish(request);
}

static void note_quality(struct request *request)
{
	struct flash *flash = request->reader->flash;
	const struct nand_op *op = &request->op;

	if (op->ecc == NAND_ECC_CORRECTED || op->ecc == NAND_ECC_WORN)
		flash->truth->counts.reads_corrected++;

	bool is_poor = op->status < 0 ? !nand_is_transient(op->status) : op->ecc >= NAND_ECC_WORN;

	/* The collector strays into the next block; on a tired chip it would never come to rest. */
	if (!request->for_collector && is_poor)
		block_suspect(&flash->blocks, op->block, BLOCK_NEEDS_SCRUB);
}

static void on_read(struct nand_op *op)
{
	struct request *request = CONTAINER_OF(op, struct request, op);
	struct reader *reader = request->reader;

	if (!cache_span_holds(&reader->cache, &request->span)) {
		finish(request);
		return;
	}
	note_quality(request);

	/* After a failed read too: the digest will send whoever needs these bytes to repair. */
	struct span_page first = cache_page(&reader->cache, &request->span, request->index);

	flash_cipher(reader->flash, block_at(&reader->flash->blocks, first.block), first.page,
		     op->pages, first.data, first.data);
	for (uint32_t i = 0; i < op->pages; i++)
		first.frame[i].loading = false;
	request->index += op->pages;
	read_on(request);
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
		.done = on_repair_read,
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

static void end_repair(struct repair *repair)
{
	repair->span = NULL;
	on_repaired(repair->request);
}

static void on_repair_read(struct nand_op *op)
{
	struct repair *repair = CONTAINER_OF(op, struct repair, op);
	const struct flash *flash = repair->cache->flash;

	if (nand_is_transient(op->status)) {
		repair->outage_status = op->status;
		repair->unanswered++;
	}

	/* Parity makes up for one flash page, and each further try would take a second in vain. */
	if (repair->unanswered > 1 || !cache_span_holds(repair->cache, repair->span)) {
		end_repair(repair);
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
		end_repair(repair);
}

/* The span is claimed afresh. A repair that gives up on a silent chip leaves frames loading. */
static void start_repair(struct request *request)
{
	struct repair *repair = &request->reader->repair;

	repair->span = &request->span;
	repair->request = request;
	repair->index = 0;
	repair->outage_status = 0;
	begin_block(repair);
}

static void declare_lost(struct reader *reader, const struct span *span)
{
	struct blocks *blocks = &reader->flash->blocks;
	const struct slot *slot = slot_at(blocks->slots, span->slot);
	const char *device = nand_info(reader->flash->nand)->device;
	int outage_status = reader->repair.outage_status;

	if (!slot->is_expendable) {
		reader->flash->truth->counts.pages_lost++;
		if (outage_status)
			log_error("a page in block %u of %s cannot be read: %s", span->start.block,
				  device, strerror(-outage_status));
		else
			log_error("a page in block %u of %s is damaged beyond repair",
				  span->start.block, device);
	}
	blocks_detach(blocks, span->slot, slot->is_expendable ? SLOT_DROPPED : SLOT_LOST, 0);
}

const void *reader_find_sound(struct reader *reader, slot_id id)
{
	const void *bytes = cache_find(&reader->cache, id);
	struct packed page = slot_page(slot_at(reader->flash->blocks.slots, id), bytes);

	return bytes && codec_unpack(reader->codec, page, reader->codec->scratch) ? bytes : NULL;
}

static void on_repaired(struct request *request)
{
	struct reader *reader = request->reader;
	const struct span *span = &request->span;

	if (!cache_span_holds(&reader->cache, span)) {
		finish(request);
		return;
	}

	int outage_status = reader->repair.outage_status;

	if (reader_find_sound(reader, span->slot)) {
		reader->flash->truth->counts.pages_repaired++;
	} else if (outage_status && request == &reader->background) {
		/* Nobody waits for this page, and it may well be intact, so it stays. */
		flash_note_error(reader->flash, outage_status);
	} else if (outage_status ? ++request->outages < MAX_OUTAGES
				 : ++request->repairs < MAX_REPAIRS) {
		cache_unclaim(&reader->cache, span);
		cache_claim(&reader->cache, span, true);
		start_repair(request);
		return;
	} else {
		declare_lost(reader, span);
	}
	finish(request);
}

static bool start(struct request *request, const struct span *span, enum read_mode mode)
{
	struct reader *reader = request->reader;

	if ((mode == READ_REPAIR && reader->repair.span) ||
	    !cache_claim(&reader->cache, span, mode == READ_REPAIR))
		return false;
	if (request == &reader->background)
		reader->flash->busy = true;
	request->state = REQUEST_RUNNING;
	request->span = *span;
	request->index = 0;
	request->repairs = 0;
	request->outages = 0;
	if (mode == READ_REPAIR)
		start_repair(request);
	else
		read_on(request);
	return true;
}

int reader_fetch(struct reader *reader, slot_id id, enum read_mode mode)
{
	struct request *idle = NULL;

	for (size_t i = 0; i < READER_WAITED; i++) {
		struct request *request = &reader->waited[i];

		if (request->state == REQUEST_RUNNING && request->span.slot == id)
			return -EINPROGRESS;
		if (request->state == REQUEST_IDLE)
			idle = request;
	}

	struct span span = cache_span(&reader->cache, id);
	slot_id *damaged = &reader->damaged[id % READER_DAMAGED];

	/* Other reads may push the wrong bytes out of the cache before the repair gets its turn. */
	if (mode == READ_REPAIR)
		*damaged = id;
	if (idle && start(idle, &span, *damaged == id ? READ_REPAIR : READ_PLAIN)) {
		if (*damaged == id)
			*damaged = SLOT_NONE;
		return -EINPROGRESS;
	}
	reader->turned_away = true;
	return -EBUSY;
}

bool reader_release(struct reader *reader)
{
	bool released = false;
	bool turned_away = reader->turned_away;

	for (size_t i = 0; i < READER_WAITED; i++) {
		if (reader->waited[i].state == REQUEST_DONE) {
			release(&reader->waited[i]);
			released = true;
		}
	}
	reader->turned_away = false;
	return released && turned_away;
}

static void drop_prefetches(struct reader *reader, uint32_t count)
{
	reader->prefetch_first += count;
	reader->prefetch_count -= count;
}

static slot_id *prefetch_at(struct reader *reader, uint32_t index)
{
	return &reader->prefetches[(reader->prefetch_first + index) % READER_PREFETCHES];
}

void reader_queue_prefetch(struct reader *reader, slot_id id)
{
	if (reader->prefetch_count == READER_PREFETCHES)
		drop_prefetches(reader, 1);
	*prefetch_at(reader, reader->prefetch_count++) = id;
}

bool reader_prefetch(struct reader *reader)
{
	for (; reader->prefetch_count > 0; drop_prefetches(reader, 1)) {
		slot_id id = *prefetch_at(reader, 0);
		const struct slot *slot = slot_at(reader->flash->blocks.slots, id);

		if (slot->place != SLOT_FLASH || slot->is_expendable ||
		    cache_find(&reader->cache, id))
			continue;

		struct span span = cache_span(&reader->cache, id);
		uint32_t count = 1;

		while (count < reader->prefetch_count &&
		       cache_widen(&reader->cache, &span, *prefetch_at(reader, count)))
			count++;
		reader->background.for_collector = false;
		if (!start(&reader->background, &span, READ_PLAIN))
			return false;
		drop_prefetches(reader, count);
		return true;
	}
	return false;
}

bool reader_collect(struct reader *reader, const struct span *span, enum read_mode mode)
{
	reader->background.for_collector = true;
	return start(&reader->background, span, mode);
}
