#include "fassd/flashlog/block.h"

#include "common/util.h"

#include <errno.h>

static void join_slots(struct roster *slots, slot_id prev, slot_id next)
{
	slot_at(slots, prev)->next = next & ROSTER_MASK;
	slot_at(slots, next)->prev = prev & ROSTER_MASK;
}

/* A write head's addresses wrap. */
static bool is_before(const struct roster *slots, slot_id a, slot_id b)
{
	return (int32_t)((uint32_t)slot_at(slots, a)->address -
			 (uint32_t)slot_at(slots, b)->address) < 0;
}

void slot_ring_add(struct roster *slots, slot_id *ring, slot_id id)
{
	if (*ring)
		join_slots(slots, slot_at(slots, *ring)->prev, id);
	else
		*ring = id;
	join_slots(slots, id, *ring);
}

/* Sorts the next `count` slots from `*rest` on into a list that ends with SLOT_NONE. */
// NOLINTNEXTLINE(misc-no-recursion): The depth is at most ROSTER_BITS.
static slot_id sort_run(struct roster *slots, slot_id *rest, uint32_t count)
{
	slot_id first = *rest;

	if (count == 1) {
		*rest = slot_at(slots, first)->next;
		slot_at(slots, first)->next = SLOT_NONE;
		return first;
	}

	slot_id a = sort_run(slots, rest, count / 2);
	slot_id b = sort_run(slots, rest, count - count / 2);
	slot_id last = SLOT_NONE;

	while (a || b) {
		slot_id *from = !b || (a && is_before(slots, a, b)) ? &a : &b;
		const slot_id id = *from;

		*from = slot_at(slots, id)->next;
		if (last)
			join_slots(slots, last, id);
		else
			first = id;
		last = id;
	}
	slot_at(slots, first)->prev = last & ROSTER_MASK;
	return first;
}

void slot_ring_sort(struct roster *slots, slot_id *ring)
{
	uint32_t count = 0;

	for (slot_id id = *ring; id; id = slot_ring_next(slots, *ring, id))
		count++;
	if (count < 2)
		return;
	*ring = sort_run(slots, &(slot_id){*ring}, count);
	join_slots(slots, slot_at(slots, *ring)->prev, *ring);
}

void slot_ring_remove(struct roster *slots, slot_id *ring, slot_id id)
{
	const struct slot *slot = slot_at(slots, id);

	if (*ring == id)
		*ring = slot_ring_next(slots, id, id);
	join_slots(slots, slot->prev, slot->next);
}

void blocks_free(struct blocks *blocks)
{
	table_free(&blocks->tallies);
	heap_free(&blocks->free);
	heap_free(&blocks->occupied);
}

uint64_t blocks_bytes(const struct blocks *blocks)
{
	return (uint64_t)(blocks->count - blocks->in_state[BLOCK_UNTOUCHED]) *
	       (sizeof(struct block) + sizeof(struct tally) + sizeof(struct heap_entry) +
		2 * sizeof(uint32_t));
}

block_id blocks_next_free(struct blocks *blocks)
{
	const struct heap_entry *first = heap_first(&blocks->free);

	if (blocks->in_state[BLOCK_UNTOUCHED] == 0 || (first && first->key == 0))
		return first ? first->id : BLOCK_NONE;
	while (block_at(blocks, blocks->untouched_from)->state != BLOCK_UNTOUCHED)
		blocks->untouched_from++;
	return blocks->untouched_from;
}

static void join(struct blocks *blocks, block_id prev, block_id next)
{
	tally_at(blocks, prev)->next = next;
	tally_at(blocks, next)->prev = prev;
}

/* Lists are rings, longest listed first. */
static void move_to_list(struct blocks *blocks, block_id id, unsigned list)
{
	struct tally *tally = tally_at(blocks, id);

	if (tally->list == list)
		return;
	if (tally->list != BLOCK_UNLISTED) {
		if (blocks->lists[tally->list] == id)
			blocks->lists[tally->list] = tally->next == id ? BLOCK_NONE : tally->next;
		join(blocks, tally->prev, tally->next);
	}
	tally->list = list;
	tally->listed_at = (uint32_t)blocks->truth->serial;
	if (list == BLOCK_UNLISTED)
		return;
	if (blocks->lists[list] == BLOCK_NONE)
		blocks->lists[list] = id;
	else
		join(blocks, tally_at(blocks, blocks->lists[list])->prev, id);
	join(blocks, id, blocks->lists[list]);
}

static struct heap *heap_of(struct blocks *blocks, enum block_state state)
{
	if (state == BLOCK_CLEAN || state == BLOCK_DIRTY)
		return &blocks->free;
	return state == BLOCK_OPEN || state == BLOCK_USED ? &blocks->occupied : NULL;
}

/* A dirty block is one erase further on by the time that it is used. */
static uint32_t key_of(const struct block *block)
{
	/* If blocks without a header piled up, the chip would cease to look like ours. */
	return block->is_headless ? 0 : block->erases + (block->state == BLOCK_DIRTY ? 1 : 0);
}

void block_set_state(struct blocks *blocks, block_id id, enum block_state state)
{
	struct block *block = block_at(blocks, id);
	struct heap *from = heap_of(blocks, block->state);
	struct heap *to = heap_of(blocks, state);

	blocks->in_state[block->state]--;
	blocks->in_state[state]++;
	block->state = (uint8_t)state;
	if (from && from != to)
		heap_remove(from, id);
	if (to && from != to)
		heap_set(to, id, key_of(block));
}

void block_add_erases(struct blocks *blocks, block_id id, uint32_t erases)
{
	struct block *block = block_at(blocks, id);

	block->erases += erases;
	blocks->erases += erases;
}

void block_open(struct blocks *blocks, block_id id, block_id previous)
{
	struct block *block = block_at(blocks, id);
	const struct block opened = {
		.serial = blocks->truth->serial + 1,
		.erases = block->erases,
		.successor = BLOCK_NONE,
		.state = block->state,
	};

	VAULT_STAGE(blocks->vault, blocks->truth->serial, opened.serial);
	VAULT_STAGE(blocks->vault, *block, opened);
	vault_commit(blocks->vault);
	if (previous != BLOCK_NONE) {
		struct block *before = block_at(blocks, previous);

		before->successor = id;
		block->phase = (uint16_t)(before->phase + before->pages);
	} else {
		/* Any odd step keeps the chains of different heads apart in the read cache. */
		block->phase = (uint16_t)(block->serial * 37);
	}
	block_set_state(blocks, id, BLOCK_OPEN);
}

void block_set_aside(struct blocks *blocks, block_id id)
{
	block_set_state(blocks, id, BLOCK_BAD);
	blocks->erases -= block_at(blocks, id)->erases;
}

void block_retire(struct blocks *blocks, block_id id)
{
	block_at(blocks, id)->health = BLOCK_FAILING;
	block_set_aside(blocks, id);
	move_to_list(blocks, id, BLOCK_LIST_TO_MARK);
}

void block_marked(struct blocks *blocks, block_id id)
{
	block_at(blocks, id)->health = BLOCK_SOUND;
	move_to_list(blocks, id, BLOCK_UNLISTED);
}

void block_drop_parity(struct blocks *blocks, struct block *block)
{
	if (block->parity)
		blocks->parities_taken &= ~(UINT64_C(1) << (block->parity - 1));
	block->parity = 0;
}

/* Brings the state and list of an OPEN or USED block in line with what it holds. */
static void review(struct blocks *blocks, block_id id)
{
	struct block *block = block_at(blocks, id);
	const struct tally *tally = tally_at(blocks, id);

	if (block->state == BLOCK_USED && tally->live_bytes == 0) {
		block_drop_parity(blocks, block);
		if (block->health == BLOCK_FAILING) {
			block_retire(blocks, id);
		} else {
			move_to_list(blocks, id, BLOCK_UNLISTED);
			block_set_state(blocks, id, BLOCK_DIRTY);
		}
	} else if (block->health != BLOCK_SOUND) {
		bool needs_scrub = block->health == BLOCK_NEEDS_SCRUB;

		move_to_list(blocks, id, needs_scrub ? BLOCK_LIST_SCRUB : BLOCK_LIST_FAILING);
	} else if (block->state == BLOCK_USED) {
		uint32_t grade = tally->needed_bytes * BLOCK_GRADES / (blocks->data_bytes + 1);

		move_to_list(blocks, id, BLOCK_LIST_GRADE + grade);
	}
}

void block_close(struct blocks *blocks, block_id id)
{
	block_set_state(blocks, id, BLOCK_USED);
	review(blocks, id);
}

void block_suspect(struct blocks *blocks, block_id id, enum block_health health)
{
	struct block *block = block_at(blocks, id);

	if ((block->state != BLOCK_OPEN && block->state != BLOCK_USED) || block->health >= health)
		return;
	block->health = (uint8_t)health;
	review(blocks, id);
}

struct position blocks_advance(const struct blocks *blocks, struct position from, uint32_t bytes)
{
	for (from.offset += bytes; from.offset >= blocks->data_bytes;) {
		from.block = block_at(blocks, from.block)->successor;
		from.offset -= blocks->data_bytes;
	}
	return from;
}

struct position blocks_position(const struct blocks *blocks, const struct slot *slot)
{
	uint64_t address = slot->address;

	return (struct position){
		.block = (block_id)(address >> blocks->offset_bits),
		.offset = (uint32_t)address & ((1U << blocks->offset_bits) - 1),
	};
}

/* Adds a slot's bytes, times -1, 0 or 1, to the sums of each block that it lies in. */
static void account(struct blocks *blocks, const struct slot *slot, int live, int needed)
{
	struct position at = blocks_position(blocks, slot);

	blocks->live_bytes += (uint64_t)live * slot_bytes(slot);
	blocks->needed_bytes += (uint64_t)needed * slot_bytes(slot);
	for (uint32_t left = slot_bytes(slot); left > 0;) {
		struct tally *tally = tally_at(blocks, at.block);
		uint32_t bytes = MIN(left, blocks->data_bytes - at.offset);

		tally->live_bytes += (uint32_t)live * bytes;
		tally->needed_bytes += (uint32_t)needed * bytes;
		review(blocks, at.block);
		left -= bytes;
		at = (struct position){block_at(blocks, at.block)->successor, 0};
	}
}

static void set_carried(struct blocks *blocks, const struct slot *slot, slot_id carried)
{
	struct position at = blocks_position(blocks, slot);

	for (uint32_t end = at.offset + slot_bytes(slot); end > blocks->data_bytes;
	     end -= blocks->data_bytes) {
		at.block = block_at(blocks, at.block)->successor;
		tally_at(blocks, at.block)->carried = carried;
	}
}

static void count_in(struct blocks *blocks, slot_id id)
{
	const struct slot *slot = slot_at(blocks->slots, id);
	struct tally *first = tally_at(blocks, blocks_position(blocks, slot).block);

	slot_ring_add(blocks->slots, &first->slots, id);
	set_carried(blocks, slot, id);
	account(blocks, slot, 1, slot->is_expendable ? 0 : 1);
}

void blocks_attach(struct blocks *blocks, slot_id id, struct position start)
{
	slot_move(blocks->vault, slot_at(blocks->slots, id), SLOT_FLASH,
		  (uint64_t)start.block << blocks->offset_bits | start.offset);
	count_in(blocks, id);
}

void blocks_detach(struct blocks *blocks, slot_id id, enum slot_place place, uint64_t address)
{
	const struct slot old = *slot_at(blocks->slots, id);
	struct tally *first = tally_at(blocks, blocks_position(blocks, &old).block);

	slot_move(blocks->vault, slot_at(blocks->slots, id), place, address);
	slot_ring_remove(blocks->slots, &first->slots, id);
	set_carried(blocks, &old, SLOT_NONE);
	account(blocks, &old, -1, old.is_expendable ? 0 : -1);
}

void blocks_note_need(struct blocks *blocks, const struct slot *slot)
{
	account(blocks, slot, 0, slot->is_expendable ? -1 : 1);
	if (slot->is_expendable)
		blocks->draining = blocks_position(blocks, slot).block;
}

static void enter(struct blocks *blocks, block_id id)
{
	struct block *block = block_at(blocks, id);

	if (block->state == BLOCK_READY)
		block->state = block->is_headless ? BLOCK_DIRTY : BLOCK_CLEAN;
	blocks->in_state[block->state]++;
	if (heap_of(blocks, block->state))
		heap_set(heap_of(blocks, block->state), id, key_of(block));
	if (block->state != BLOCK_BAD)
		blocks->erases += block->erases;
	else if (block->health == BLOCK_FAILING)
		move_to_list(blocks, id, BLOCK_LIST_TO_MARK);

	if (heap_of(blocks, block->state) != &blocks->occupied && block->parity)
		block->parity = 0;

	/* An unfinished block is emptied soon, because its parity must stay in RAM until then. */
	if (block->parity) {
		blocks->parities_taken |= UINT64_C(1) << (block->parity - 1);
		block->health = MAX(block->health, BLOCK_NEEDS_SCRUB);
	}
}

static void rebuild(struct blocks *blocks)
{
	for (size_t list = 0; list < BLOCK_LISTS; list++)
		blocks->lists[list] = BLOCK_NONE;
	for (block_id id = 0; id < blocks->count; id++)
		enter(blocks, id);
	for (slot_id id = roster_next(blocks->slots, 0); id; id = roster_next(blocks->slots, id))
		if (slot_at(blocks->slots, id)->place == SLOT_FLASH)
			count_in(blocks, id);
	for (block_id id = 0; id < blocks->count; id++) {
		if (heap_of(blocks, block_at(blocks, id)->state) != &blocks->occupied)
			continue;
		slot_ring_sort(blocks->slots, &tally_at(blocks, id)->slots);
		block_close(blocks, id);
	}
}

int blocks_init(struct blocks *blocks, struct truth *truth, struct vault *vault,
		struct roster *slots, uint32_t data_bytes)
{
	const uint32_t count = truth->header.blocks;

	*blocks = (struct blocks){
		.truth = truth,
		.vault = vault,
		.slots = slots,
		.count = count,
		.data_bytes = data_bytes,
		.draining = BLOCK_NONE,
	};
	while (UINT64_C(1) << blocks->offset_bits < data_bytes)
		blocks->offset_bits++;
	if ((uint64_t)count << blocks->offset_bits > SLOT_ADDRESS_MASK + 1)
		return -EFBIG;
	if (table_reserve(&blocks->tallies, count * sizeof(struct tally)) < 0 ||
	    heap_reserve(&blocks->free, count) < 0 || heap_reserve(&blocks->occupied, count) < 0)
		return -ENOMEM;
	rebuild(blocks);
	return 0;
}
