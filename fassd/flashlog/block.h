/*
 * Where the slots lie: the rings that link them, and each block's state, wear and contents.
 *
 * A block's data area is the run of flash pages between its header and its parity. Slots lie end to
 * end in it, and the last one may continue in another block, which is called its successor.
 */
#pragma once

#include "fassd/flashlog/truth.h"

static inline struct slot *slot_at(const struct roster *slots, slot_id id)
{
	return (struct slot *)slots->entries->base + id;
}

static inline uint32_t slot_bytes(const struct slot *slot)
{
	return (uint32_t)slot->last_byte + 1;
}

static inline struct packed slot_page(const struct slot *slot, const void *bytes)
{
	return (struct packed){bytes, slot_bytes(slot), slot->digest};
}

static inline void slot_move(struct vault *vault, struct slot *slot, enum slot_place place,
			     uint64_t address)
{
	struct slot moved = *slot;

	moved.place = place & 0xfU;
	moved.address = address & SLOT_ADDRESS_MASK;
	VAULT_STAGE(vault, *slot, moved);
	vault_commit(vault);
}

/* A ring is named by its first slot, or by SLOT_NONE. It is in the order of the addresses. */
void slot_ring_add(struct roster *slots, slot_id *ring, slot_id id);
void slot_ring_remove(struct roster *slots, slot_id *ring, slot_id id);

/* A slot is added at the end, so a ring that has been rebuilt needs this. */
void slot_ring_sort(struct roster *slots, slot_id *ring);

/* Returns SLOT_NONE after the last. */
static inline slot_id slot_ring_next(const struct roster *slots, slot_id ring, slot_id id)
{
	slot_id next = slot_at(slots, id)->next;

	return next == ring ? SLOT_NONE : next;
}

/* USED blocks are listed by how much of them is needed, in this many grades. */
#define BLOCK_GRADES 64

enum block_list {
	BLOCK_UNLISTED,
	BLOCK_LIST_SCRUB,
	BLOCK_LIST_FAILING,
	BLOCK_LIST_TO_MARK, /* BAD, and not yet marked so on the chip */
	BLOCK_LIST_GRADE,
	BLOCK_LISTS = BLOCK_LIST_GRADE + BLOCK_GRADES,
};

/* What follows for a block from the truth. */
struct tally {
	uint32_t live_bytes;
	uint32_t needed_bytes; /* those that are not expendable */
	slot_id slots;	       /* the ring of those that start here */
	slot_id carried;       /* the one that started in an earlier block */
	block_id prev;
	block_id next;
	uint32_t listed_at; /* in serials */
	uint32_t list;
};

/* A byte of a block's data area. */
struct position {
	block_id block;
	uint32_t offset;
};

struct blocks {
	struct truth *truth;
	struct vault *vault; /* that holds it, or NULL */
	struct roster *slots;
	struct table tallies;
	uint32_t count;
	uint32_t data_bytes; /* of one block */
	unsigned offset_bits;

	struct heap free;     /* CLEAN and DIRTY, by wear */
	struct heap occupied; /* OPEN and USED, by wear */
	block_id lists[BLOCK_LISTS];
	block_id untouched_from;
	block_id draining; /* where a slot last became expendable */
	uint32_t in_state[BLOCK_BAD + 1];

	uint64_t erases; /* of the good blocks */
	uint64_t live_bytes;
	uint64_t needed_bytes;
	uint64_t parities_taken; /* bit n: buffer n + 1 */
};

/* Builds them from the truth. Returns 0, -EFBIG or -ENOMEM. Call blocks_free() in any case. */
int blocks_init(struct blocks *blocks, struct truth *truth, struct vault *vault,
		struct roster *slots, uint32_t data_bytes);
void blocks_free(struct blocks *blocks);
uint64_t blocks_bytes(const struct blocks *blocks);

static inline struct block *block_at(const struct blocks *blocks, block_id id)
{
	return (struct block *)blocks->truth->blocks.base + id;
}

static inline struct tally *tally_at(const struct blocks *blocks, block_id id)
{
	return (struct tally *)blocks->tallies.base + id;
}

static inline uint32_t blocks_good(const struct blocks *blocks)
{
	return blocks->count - blocks->in_state[BLOCK_BAD];
}

/* The blocks that hold no data, whether erased or not. */
static inline uint32_t blocks_spare(const struct blocks *blocks)
{
	return blocks_good(blocks) - blocks->in_state[BLOCK_OPEN] - blocks->in_state[BLOCK_USED];
}

/* The least worn free block, or BLOCK_NONE. */
block_id blocks_next_free(struct blocks *blocks);

void block_set_state(struct blocks *blocks, block_id id, enum block_state state);
void block_add_erases(struct blocks *blocks, block_id id, uint32_t erases);

/* Gives a READY block to a write head. `previous` is the block that it continues, or BLOCK_NONE. */
void block_open(struct blocks *blocks, block_id id, block_id previous);

/* Frees its parity buffer, if it has one. */
void block_drop_parity(struct blocks *blocks, struct block *block);

/* Its head is done with it. */
void block_close(struct blocks *blocks, block_id id);

/* Notes that an OPEN or USED block is in poor health. */
void block_suspect(struct blocks *blocks, block_id id, enum block_health health);

/* Makes an empty block BAD, and lists it for marking. block_marked() ends that. */
void block_retire(struct blocks *blocks, block_id id);
void block_marked(struct blocks *blocks, block_id id);

/* Makes an empty block BAD until the next start, without marking it. */
void block_set_aside(struct blocks *blocks, block_id id);

/* Goes on by `bytes`, into successors if need be. */
struct position blocks_advance(const struct blocks *blocks, struct position from, uint32_t bytes);

/* Where a SLOT_FLASH slot starts. */
struct position blocks_position(const struct blocks *blocks, const struct slot *slot);

/* These move a slot onto flash, and from there to another place. */
void blocks_attach(struct blocks *blocks, slot_id id, struct position start);
void blocks_detach(struct blocks *blocks, slot_id id, enum slot_place place, uint64_t address);

/* Call it when a slot on flash has become expendable, or has ceased to be. */
void blocks_note_need(struct blocks *blocks, const struct slot *slot);
