#include "fassd/flashlog/head.h"

#include "common/util.h"
#include "fassd/flashlog/header.h"

#include <errno.h>
#include <string.h>

/*
 * Padding puts an incompressible page on a flash page boundary, which saves a read. It may take
 * this share of what is written: with a header and parity in 32 pages, 9.2% in all.
 */
#define PADDING_SHARE 32

static struct roster *slots_of(const struct head *head)
{
	return head->flash->blocks.slots;
}

static uint32_t offset_of(const struct head *head, const struct slot *slot)
{
	return (uint32_t)slot->address - head->origin;
}

static uint32_t ring_index(const struct head *head, uint32_t offset)
{
	return (head->origin + offset) & (head->ring_bytes - 1);
}

bool head_has_room(const struct head *head)
{
	return ROUND_UP(head->fill, head->flash->page_bytes) + head->page_bytes <= head->capacity;
}

uint64_t head_copy(struct head *head, struct packed page)
{
	uint32_t bytes = page.length;
	uint32_t flash_page_bytes = head->flash->page_bytes;
	uint32_t padding = ROUND_UP(head->fill, flash_page_bytes) - head->fill;

	if (bytes == head->page_bytes && padding <= head->padding_credit) {
		memset(head->ring + ring_index(head, head->fill), 0, padding);
		head->fill += padding;
		head->padding_credit -= padding;
	}
	head->padding_credit =
		MIN(head->padding_credit + bytes / PADDING_SHARE, 4 * flash_page_bytes);

	uint32_t address = head->origin + head->fill;
	uint32_t index = ring_index(head, head->fill);
	uint32_t unwrapped = MIN(bytes, head->ring_bytes - index);

	memcpy(head->ring + index, page.bytes, unwrapped);
	memcpy(head->ring, (const uint8_t *)page.bytes + unwrapped, bytes - unwrapped);
	head->fill += bytes;
	return (uint64_t)head->kind << 32 | address;
}

void head_admit(struct head *head, slot_id id)
{
	slot_ring_add(slots_of(head), &head->slots, id);
}

/* A slot that wraps is made whole after the last ring. */
const void *head_data(const struct head *head, const struct slot *slot)
{
	uint32_t index = ring_index(head, offset_of(head, slot));
	uint32_t unwrapped = head->ring_bytes - index;
	uint8_t *whole = head->ring + (size_t)(HEAD_KINDS - head->kind) * head->ring_bytes;

	if (slot_bytes(slot) <= unwrapped)
		return head->ring + index;
	memcpy(whole, head->ring + index, unwrapped);
	memcpy(whole + unwrapped, head->ring, slot_bytes(slot) - unwrapped);
	return whole;
}

/* Closes the blocks that lie wholly before the new base. */
static void advance_base(struct head *head, uint32_t bytes)
{
	struct blocks *blocks = &head->flash->blocks;

	head->base.offset += bytes;
	while (head->base.block != BLOCK_NONE && head->base.offset >= blocks->data_bytes) {
		block_id full = head->base.block;

		head->base.block = block_at(blocks, full)->successor;
		head->base.offset -= blocks->data_bytes;
		if (head->block == full)
			head->block = BLOCK_NONE;
		block_close(blocks, full);
	}
}

/* Drops the bytes before the first slot and after the last, as far as the chip lets it. */
static void tidy(struct head *head)
{
	const struct roster *slots = slots_of(head);
	uint32_t start = head->written;
	uint32_t end = head->written + head->pages_in_flight * head->flash->page_bytes;

	if (head->slots) {
		const struct slot *first = slot_at(slots, head->slots);
		const struct slot *last = slot_at(slots, first->prev);

		start = ROUND_DOWN(offset_of(head, first), head->flash->page_bytes);
		end = MAX(end, offset_of(head, last) + slot_bytes(last));
	}
	head->fill = end;
	if (head->pages_in_flight || start == 0)
		return;
	head->origin += start;
	head->fill -= start;
	advance_base(head, MIN(start, head->written));
	head->written -= MIN(start, head->written);
}

/* A batch, the slot that is partly programmed before it, and the one that ends it. */
static uint32_t capacity_for(const struct nand_info *info, uint32_t page_bytes)
{
	return (flash_batch_pages(info) + 2) * info->page_bytes + 2 * page_bytes;
}

static uint32_t ring_bytes_for(uint32_t capacity)
{
	return 1U << (32 - __builtin_clz(capacity - 1));
}

size_t heads_pending_bytes(const struct nand_info *info, uint32_t page_bytes)
{
	return HEAD_KINDS * ring_bytes_for(capacity_for(info, page_bytes)) + page_bytes;
}

int heads_init(struct head heads[HEAD_KINDS], struct flash *flash, uint32_t page_bytes)
{
	const uint32_t capacity = capacity_for(nand_info(flash->nand), page_bytes);
	const uint32_t ring_bytes = ring_bytes_for(capacity);
	struct table *pending = &flash->truth->pending;
	struct roster *slots = flash->blocks.slots;

	if (table_reserve(pending, heads_pending_bytes(nand_info(flash->nand), page_bytes)) < 0)
		return -ENOMEM;
	for (enum head_kind kind = 0; kind < HEAD_KINDS; kind++)
		heads[kind] = (struct head){
			.flash = flash,
			.kind = kind,
			.page_bytes = page_bytes,
			.ring = (uint8_t *)pending->base + (size_t)kind * ring_bytes,
			.ring_bytes = ring_bytes,
			.capacity = capacity,
			.padding_credit = flash->page_bytes,
			.base.block = BLOCK_NONE,
			.block = BLOCK_NONE,
		};
	for (slot_id id = roster_next(slots, 0); id; id = roster_next(slots, id))
		if (slot_at(slots, id)->place == SLOT_HEAD)
			head_admit(&heads[head_of(slot_at(slots, id))], id);
	for (struct head *head = heads; head < heads + HEAD_KINDS; head++) {
		slot_ring_sort(slots, &head->slots);
		if (head->slots)
			head->origin = ROUND_DOWN((uint32_t)slot_at(slots, head->slots)->address,
						  flash->page_bytes);
		tidy(head);
	}
	return 0;
}

void head_remove(struct head *head, slot_id id)
{
	slot_move(head->flash->blocks.vault, slot_at(slots_of(head), id), SLOT_UNUSED, 0);
	slot_ring_remove(slots_of(head), &head->slots, id);
	tidy(head);
}

uint32_t head_waiting_pages(const struct head *head)
{
	return (head->fill - head->written) / head->flash->page_bytes - head->pages_in_flight;
}

static uint32_t pages_left_in_block(const struct head *head)
{
	if (head->block == BLOCK_NONE)
		return 0;
	return head->flash->data_pages - block_at(&head->flash->blocks, head->block)->pages;
}

bool head_wants_block(const struct head *head)
{
	return head_waiting_pages(head) > 0 && pages_left_in_block(head) == 0;
}

void head_give_block(struct head *head, block_id id)
{
	if (!flash_open_block(head->flash, id, head->block))
		return;
	if (head->block == BLOCK_NONE)
		head->base = (struct position){id, 0};
	head->block = id;
}

static void start_over(struct head *head)
{
	struct blocks *blocks = &head->flash->blocks;

	for (block_id id = head->base.block; id != BLOCK_NONE;) {
		block_id successor = block_at(blocks, id)->successor;

		block_close(blocks, id);
		id = successor;
	}
	head->base.block = head->block = BLOCK_NONE;
	head->written = 0;
	tidy(head);
}

void head_abandon(struct head *head, block_id id)
{
	block_id open = head->base.block;

	while (open != BLOCK_NONE && open != id)
		open = block_at(&head->flash->blocks, open)->successor;
	if (open == id)
		start_over(head);
}

/* The block's parity with these pages, which follows them in the ciphertext. */
static uint8_t *next_parity(const struct flash *flash, uint32_t pages)
{
	return flash->ciphertext + (size_t)pages * flash->page_bytes;
}

/* The parity in RAM must stay that of the pages before these, in case the program fails. */
static void append_parity(const struct flash *flash, const struct block *block, uint32_t pages)
{
	uint8_t *parity = next_parity(flash, pages);

	memcpy(parity, flash_parity(flash, block), flash->page_bytes);
	for (uint32_t i = 0; i < pages; i++)
		flash_xor(flash, parity, flash->ciphertext + (size_t)i * flash->page_bytes);
}

static void add_pages(struct flash *flash, block_id id, uint32_t pages)
{
	struct blocks *blocks = &flash->blocks;
	struct block grown = *block_at(blocks, id);

	for (uint32_t i = 0; flash->parity && i < pages; i++)
		grown.fingerprint += flash_fingerprint(
			flash, grown.pages + i, flash->ciphertext + (size_t)i * flash->page_bytes);
	grown.pages = (uint16_t)(grown.pages + pages);
	if (grown.pages == flash->data_pages)
		block_drop_parity(blocks, &grown);
	if (grown.parity)
		vault_stage(blocks->vault, flash_parity(flash, &grown), next_parity(flash, pages),
			    flash->page_bytes);
	VAULT_STAGE(blocks->vault, *block_at(blocks, id), grown);
	vault_commit(blocks->vault);
}

static void commit(struct head *head, uint32_t pages)
{
	struct flash *flash = head->flash;

	add_pages(flash, head->block, pages);
	head->written += pages * flash->page_bytes;
	while (head->slots) {
		slot_id id = head->slots;
		const struct slot *slot = slot_at(slots_of(head), id);
		uint32_t offset = offset_of(head, slot);

		if (offset + slot_bytes(slot) > head->written)
			break;
		slot_ring_remove(slots_of(head), &head->slots, id);
		blocks_attach(&flash->blocks, id,
			      blocks_advance(&flash->blocks, head->base, offset));
	}
	tidy(head);
}

static void on_programmed(struct nand_op *op)
{
	struct head *head = CONTAINER_OF(op, struct head, op);
	uint32_t pages = head->pages_in_flight;

	head->flash->busy = false;
	head->pages_in_flight = 0;
	if (op->status == 0) {
		head->flash->truth->failures_in_a_row = 0;
		commit(head, pages);
		return;
	}

	/*
	 * After any error a flash page may be half programmed, so the block takes no more. Even a
	 * sound one is emptied soon, because its parity has to stay in RAM until then.
	 */
	bool is_failing = flash_note_failure(head->flash, op);

	block_suspect(&head->flash->blocks, op->block,
		      is_failing ? BLOCK_FAILING : BLOCK_NEEDS_SCRUB);
	start_over(head);
}

bool head_program(struct head *head)
{
	struct flash *flash = head->flash;
	uint32_t left = pages_left_in_block(head);
	uint32_t pages = MIN(MIN(head_waiting_pages(head), left), flash->batch_pages);
	uint32_t index = ring_index(head, head->written);
	uint32_t unwrapped = MIN(pages, (head->ring_bytes - index) / flash->page_bytes);

	if (pages == 0)
		return false;

	struct block *block = block_at(&flash->blocks, head->block);
	const uint8_t *plain = head->ring + index;
	bool with_parity = flash->parity && pages == left;

	/* The next start would take a formatted block whose data begins like this for unused. */
	if (block->pages == 0 && header_is_blank(plain, flash->page_bytes))
		block->is_encrypted = true;

	flash_cipher(flash, block, block->pages, unwrapped, plain, flash->ciphertext);
	flash_cipher(flash, block, block->pages + unwrapped, pages - unwrapped, head->ring,
		     flash->ciphertext + (size_t)unwrapped * flash->page_bytes);
	if (flash->parity)
		append_parity(flash, block, pages);
	head->pages_in_flight = pages;
	head->op = (struct nand_op){
		.kind = NAND_PROGRAM,
		.block = head->block,
		.page = FLASH_HEADER_PAGES + block->pages,
		.pages = pages + (with_parity ? 1 : 0),
		.data = flash->ciphertext,
		.done = on_programmed,
	};
	flash_start(flash, &head->op);
	return true;
}
