/* Recomputes from the slots what the store keeps up to date piece by piece. */
#include "fassd/store/parts.h"
#include "tests/unit/store/rig.h"

#include <string.h>

/* Returns the ring's length. */
static uint32_t check_ring(const struct slots *slots, slot_id ring, enum slot_place place)
{
	uint32_t count = 0;

	for (slot_id id = ring; id; id = slot_ring_next(slots, ring, id)) {
		const struct slot *slot = slot_at(slots, id);

		REQUIRE(++count <= slots->count);
		REQUIRE(slot->place == place);
		REQUIRE(slot->needs > 0 || (slot->caches > 0 && place != SLOT_POOL));
		REQUIRE(slot_at(slots, slot->next)->prev == id);
	}
	return count;
}

static void check_pool(const struct pool *pool)
{
	const struct arena *arena = &pool->arena;
	uint64_t live_bytes = 0;
	uint64_t fresh_bytes = 0;
	uint64_t group_bytes = 0;
	uint32_t pages = 0;

	for (size_t end = arena->top; end > arena->floor;) {
		struct arena_label label;

		if (end == arena->gap_end && arena->cursor < end) {
			end = arena->cursor;
			continue;
		}
		memcpy(&label, (const char *)arena->memory.base + end - sizeof(label),
		       sizeof(label));

		const struct slot *slot = slot_at(pool->slots, label.slot);
		size_t length = label.slot ? arena_record_bytes(slot) : label.stamp;

		REQUIRE(length > sizeof(label) && length <= end - arena->floor);
		end -= length;
		if (label.slot) {
			REQUIRE(slot->place == SLOT_POOL && slot->address == end &&
				(slot->needs > 0 || (slot->caches > 0 && !label.fresh)));
			live_bytes += length;
			fresh_bytes += label.fresh ? length : 0;
			pages++;
		}
	}
	for (uint32_t group = 0; group < pool->groups_touched; group++)
		group_bytes += pool_group_bytes(pool, (group_id)group);
	REQUIRE(pages == pool->pages);
	REQUIRE(live_bytes == arena->live_bytes && live_bytes == group_bytes);
	REQUIRE((pages == 0) == (arena->top == 0));
	check_ring(pool->slots, pool->passing, SLOT_POOL);
	REQUIRE(fresh_bytes == pool->fresh_bytes);
	REQUIRE((pool_oldest_fresh(pool) != SLOT_NONE) == (fresh_bytes > 0));
	REQUIRE((pool_next_out(pool).slot != SLOT_NONE) == (pool_outbound_bytes(pool) > 0));
}

/* Returns how many blocks it has open. */
static uint32_t check_head(const struct head *head)
{
	const struct blocks *blocks = &head->flash->blocks;
	uint32_t programmed = 0;
	uint32_t open = 0;
	size_t end = 0;

	REQUIRE(head->written <= head->fill && head->fill <= head->capacity);
	REQUIRE(head_has_room(head) || head_waiting_pages(head) + head->pages_in_flight > 0);
	check_ring(blocks->slots, head->slots, SLOT_HEAD);
	for (slot_id id = head->slots; id; id = slot_ring_next(blocks->slots, head->slots, id)) {
		const struct slot *slot = slot_at(blocks->slots, id);
		size_t start = (size_t)((const uint8_t *)head_data(head, slot) - head->buffer);

		REQUIRE(head_of(slot) == head->kind && start >= end);
		end = start + slot_bytes(slot);
		REQUIRE(end > head->written && end <= head->fill);
	}
	for (block_id id = head->base.block; id != BLOCK_NONE; open++) {
		const struct block *block = block_at(blocks, id);

		REQUIRE(block->state == BLOCK_OPEN);
		REQUIRE((block->successor == BLOCK_NONE) == (id == head->block));
		programmed += block->pages * head->flash->page_bytes;
		id = block->successor;
	}
	REQUIRE(open ? programmed == head->base.offset + head->written : head->written == 0);
	return open;
}

struct sums {
	uint32_t live_bytes;
	uint32_t needed_bytes;
	slot_id carried;
};

static void add_slot(const struct flash *flash, slot_id id, struct sums *sums)
{
	const struct slot *slot = slot_at(flash->blocks.slots, id);
	struct position at = blocks_position(&flash->blocks, slot);

	for (uint32_t left = slot_bytes(slot); left > 0;) {
		const struct block *block = block_at(&flash->blocks, at.block);
		uint32_t bytes = MIN(left, flash->blocks.data_bytes - at.offset);

		/* The chip itself has confirmed these bytes. */
		REQUIRE(at.offset + bytes <= block->pages * flash->page_bytes);
		REQUIRE(block->pages < tap.blocks[at.block].programmed_pages);
		if (left < slot_bytes(slot))
			sums[at.block].carried = id;
		sums[at.block].live_bytes += bytes;
		sums[at.block].needed_bytes += slot->needs ? bytes : 0;
		left -= bytes;
		at = (struct position){block->successor, 0};
	}
}

static void add_block(const struct flash *flash, block_id id, struct sums *sums)
{
	const struct slots *slots = flash->blocks.slots;
	slot_id ring = block_at(&flash->blocks, id)->slots;
	uint32_t end = 0;

	check_ring(slots, ring, SLOT_FLASH);
	for (slot_id slot = ring; slot; slot = slot_ring_next(slots, ring, slot)) {
		struct position start = blocks_position(&flash->blocks, slot_at(slots, slot));

		REQUIRE(start.block == id && start.offset >= end);
		end = start.offset + slot_bytes(slot_at(slots, slot));
		add_slot(flash, slot, sums);
	}
}

static void check_block(const struct flash *flash, const struct block *block, struct sums sums)
{
	bool occupied = block->state == BLOCK_OPEN || block->state == BLOCK_USED;

	REQUIRE(block->live_bytes == sums.live_bytes && block->needed_bytes == sums.needed_bytes);
	REQUIRE(block->carried == sums.carried);
	REQUIRE(occupied || block->live_bytes == 0);
	REQUIRE(block->state != BLOCK_USED || (block->live_bytes > 0 && block->list));
	REQUIRE(occupied || block->state == BLOCK_BAD || block->list == BLOCK_UNLISTED);
	REQUIRE((block->parity != 0) ==
		(flash->parity && occupied && block->pages < flash->data_pages));
}

static void check_blocks(const struct flash *flash)
{
	const struct blocks *blocks = &flash->blocks;
	static struct sums sums[TAP_MAX_BLOCKS];
	uint32_t in_state[BLOCK_BAD + 1] = {0};
	uint64_t live_bytes = 0;
	uint64_t erases = 0;
	int parities = 0;

	REQUIRE(blocks->count <= TAP_MAX_BLOCKS);
	memset(sums, 0, blocks->count * sizeof(*sums));
	for (block_id id = 0; id < blocks->count; id++)
		add_block(flash, id, sums);
	for (block_id id = 0; id < blocks->count; id++) {
		const struct block *block = block_at(blocks, id);

		check_block(flash, block, sums[id]);
		in_state[block->state]++;
		live_bytes += block->live_bytes;
		erases += block->state == BLOCK_BAD ? 0 : block->erases;
		parities += block->parity != 0;
	}
	REQUIRE(memcmp(in_state, blocks->in_state, sizeof(in_state)) == 0);
	REQUIRE(live_bytes == blocks->live_bytes && erases == blocks->erases);
	REQUIRE(blocks->free.count == in_state[BLOCK_CLEAN] + in_state[BLOCK_DIRTY]);
	REQUIRE(blocks->occupied.count == in_state[BLOCK_OPEN] + in_state[BLOCK_USED]);
	REQUIRE(parities == __builtin_popcountll(flash->parity_taken));
}

void rig_check_invariants(void)
{
	const struct store *store = rig.store;
	uint32_t open = 0;

	check_pool(&store->pool);
	check_blocks(&store->flash);
	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		open += check_head(&store->heads[kind]);
	REQUIRE(open == store->flash.blocks.in_state[BLOCK_OPEN]);

	/* Whoever waits for the pool to drain will be woken. */
	REQUIRE(store_outbound_bytes(store) == 0 || rig_is_busy());

	/* A read finds at most one program or erase ahead of it. */
	unsigned slow = 0;

	for (unsigned i = 0; i < tap.waiting_count; i++)
		slow += tap.waiting[i]->kind != NAND_READ;
	REQUIRE(slow <= 1);
	for (uint32_t i = 0; tap.waiting_count == 0 && i < store->reader.cache.frame_count; i++)
		REQUIRE(!store->reader.cache.frames[i].pins &&
			!store->reader.cache.frames[i].loading);
}
