/* The log's invariants. Each check works out from the slots what the parts keep up to date. */
#include "common/util.h"
#include "fassd/flashlog/parts.h"

#define REQUIRE(condition)                                                                         \
	do {                                                                                       \
		if (!(condition))                                                                  \
			return #condition;                                                         \
	} while (0)

/* Each slot that has bytes is in one ring, whose slots all have one place. */
static const char *check_ring(const struct roster *slots, slot_id ring, enum slot_place place,
			      uint32_t *unlinked)
{
	for (slot_id id = ring; id; id = slot_ring_next(slots, ring, id)) {
		REQUIRE((*unlinked)-- > 0);
		REQUIRE(slot_at(slots, id)->place == place);
		REQUIRE(slot_at(slots, slot_at(slots, id)->next)->prev == id);
	}
	return NULL;
}

/* A head holds what is not wholly programmed, and its blocks hold the part that is. */
static const char *check_head(const struct head *head, uint32_t *open_blocks)
{
	const struct blocks *blocks = &head->flash->blocks;
	uint32_t programmed = 0;
	uint32_t end = 0;

	REQUIRE(head->written <= head->fill && head->fill <= head->capacity);
	REQUIRE(head_has_room(head) || head_waiting_pages(head) + head->pages_in_flight > 0);
	for (slot_id id = head->slots; id; id = slot_ring_next(blocks->slots, head->slots, id)) {
		const struct slot *slot = slot_at(blocks->slots, id);
		uint32_t start = (uint32_t)slot->address - head->origin;

		REQUIRE(head_of(slot) == head->kind && start >= end);
		end = start + slot_bytes(slot);
		REQUIRE(end > head->written && end <= head->fill);
	}
	for (block_id id = head->base.block; id != BLOCK_NONE; --*open_blocks) {
		const struct block *block = block_at(blocks, id);

		REQUIRE(block->state == BLOCK_OPEN);
		REQUIRE((block->successor == BLOCK_NONE) == (id == head->block));
		programmed += block->pages * head->flash->page_bytes;
		id = block->successor;
	}
	REQUIRE(head->written == (head->block == BLOCK_NONE ? 0 : programmed - head->base.offset));
	return NULL;
}

/* Slots do not overlap, lie only in programmed pages, and add up to their block's tally. */
static const char *check_contents(const struct flash *flash, block_id id)
{
	const struct blocks *blocks = &flash->blocks;
	const struct tally *tally = tally_at(blocks, id);
	uint32_t live_bytes = 0, needed_bytes = 0;
	int64_t end = 0;

	for (slot_id at = tally->carried ?: tally->slots; at;) {
		const struct slot *slot = slot_at(blocks->slots, at);
		struct position position = blocks_position(blocks, slot);
		int64_t start = position.offset;

		for (; position.block != id; start -= blocks->data_bytes) {
			REQUIRE(at == tally->carried &&
				start + slot_bytes(slot) > blocks->data_bytes);
			position.block = block_at(blocks, position.block)->successor;
		}
		REQUIRE(slot->place == SLOT_FLASH && MAX(start, 0) >= end);
		end = MIN(start + slot_bytes(slot), blocks->data_bytes);
		REQUIRE(end == start + slot_bytes(slot) ||
			tally_at(blocks, block_at(blocks, id)->successor)->carried == at);
		live_bytes += (uint32_t)(end - MAX(start, 0));
		needed_bytes += slot->is_expendable ? 0 : (uint32_t)(end - MAX(start, 0));
		at = at == tally->carried ? tally->slots
					  : slot_ring_next(blocks->slots, tally->slots, at);
	}
	REQUIRE(end <= (int64_t)block_at(blocks, id)->pages * flash->page_bytes);
	REQUIRE(tally->live_bytes == live_bytes && tally->needed_bytes == needed_bytes);
	return NULL;
}

/* No block with data is free, none without is forgotten, and an unfinished one has its parity. */
static const char *check_block(const struct flash *flash, block_id id)
{
	const struct block *block = block_at(&flash->blocks, id);
	const struct tally *tally = tally_at(&flash->blocks, id);
	bool is_occupied = block->state == BLOCK_OPEN || block->state == BLOCK_USED;

	REQUIRE(block->serial <= flash->truth->serial);
	REQUIRE(is_occupied || tally->live_bytes == 0);
	REQUIRE(block->state != BLOCK_USED || (tally->live_bytes > 0 && tally->list));
	REQUIRE(is_occupied || block->state == BLOCK_BAD || tally->list == BLOCK_UNLISTED);
	REQUIRE((block->parity != 0) ==
		(flash->parity && is_occupied && block->pages < flash->data_pages));
	return check_contents(flash, id);
}

static const char *check_sums(const struct blocks *blocks)
{
	uint32_t in_state[BLOCK_BAD + 1] = {0};
	uint64_t live_bytes = 0, needed_bytes = 0, erases = 0;
	int parities = 0;

	for (block_id id = 0; id < blocks->count; id++) {
		const struct block *block = block_at(blocks, id);

		in_state[block->state]++;
		live_bytes += tally_at(blocks, id)->live_bytes;
		needed_bytes += tally_at(blocks, id)->needed_bytes;
		erases += block->state == BLOCK_BAD ? 0 : block->erases;
		parities += block->parity != 0;
	}
	REQUIRE(memcmp(in_state, blocks->in_state, sizeof(in_state)) == 0);
	REQUIRE(live_bytes == blocks->live_bytes && erases == blocks->erases);
	REQUIRE(needed_bytes == blocks->needed_bytes);
	REQUIRE(blocks->free.count == in_state[BLOCK_CLEAN] + in_state[BLOCK_DIRTY]);
	REQUIRE(blocks->occupied.count == in_state[BLOCK_OPEN] + in_state[BLOCK_USED]);
	REQUIRE(parities == __builtin_popcountll(blocks->parities_taken));
	return NULL;
}

const char *flashlog_check(const struct flashlog *log)
{
	const struct roster *slots = &log->slots;
	const struct blocks *blocks = &log->flash.blocks;
	uint32_t open_blocks = blocks->in_state[BLOCK_OPEN];
	uint32_t unlinked = 0;
	const char *broken = check_sums(blocks);

	for (slot_id id = roster_next(slots, 0); id; id = roster_next(slots, id)) {
		enum slot_place place = slot_at(slots, id)->place;

		REQUIRE(place != SLOT_UNUSED);
		unlinked += place == SLOT_HEAD || place == SLOT_FLASH;
	}
	for (const struct head *head = log->heads; !broken && head < log->heads + HEAD_KINDS;
	     head++)
		broken = check_ring(slots, head->slots, SLOT_HEAD, &unlinked)
				 ?: check_head(head, &open_blocks);
	for (block_id id = 0; !broken && id < blocks->count; id++)
		broken = check_ring(slots, tally_at(blocks, id)->slots, SLOT_FLASH, &unlinked)
				 ?: check_block(&log->flash, id);
	if (broken)
		return broken;
	REQUIRE(unlinked == 0 && open_blocks == 0);
	return NULL;
}
