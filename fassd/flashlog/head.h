/*
 * A write head turns slots of any length into programs of whole flash pages.
 *
 * NAND is programmed a page at a time, and any program can fail. Padding each slot to a flash page
 * would waste most of what compression gains. So a head lays slots end to end in a buffer, and
 * programs only the flash pages that have filled up.
 *
 * A slot gets its flash address only when the chip has reported its last byte programmed. Until
 * then it stays in the buffer, and is read from there. So a failed program needs no undoing: the
 * same buffer is programmed again in another block.
 *
 * The buffer is a ring, so pending bytes never move. Counted from `origin`, it holds:
 *
 *   0                 written                   fill
 *   │ on flash, from  │ being programmed,       │ room │
 *   │ `base` on       │ or waiting              │      │
 */
#pragma once

#include "fassd/flashlog/flash.h"

/* Data that dies together is kept together, so that blocks empty by themselves. */
enum head_kind {
	HEAD_WARM,   /* pages that are expected back soon */
	HEAD_COLD,   /* the other pages that are put */
	HEAD_MOVED,  /* what has outlived its block */
	HEAD_STATIC, /* what was moved only to level wear */
	HEAD_KINDS,
};

struct head {
	struct flash *flash;
	enum head_kind kind;
	uint32_t page_bytes; /* of memory */
	uint8_t *ring;
	uint32_t ring_bytes; /* a power of two, so that addresses may wrap */
	uint32_t capacity;
	uint32_t fill;
	uint32_t written;
	uint32_t origin; /* an address; that of a slot is its kind of head and such a number */
	slot_id slots;
	uint32_t padding_credit;

	/* The blocks from that of `base` to the current one are OPEN. */
	struct position base;
	block_id block;

	struct nand_op op;
	uint32_t pages_in_flight; /* data pages */
};

/* The size of the truth's table of pending bytes. */
size_t heads_pending_bytes(const struct nand_info *info, uint32_t page_bytes);

/* Builds them from the truth, without blocks. Returns 0 or -ENOMEM. */
int heads_init(struct head heads[HEAD_KINDS], struct flash *flash, uint32_t page_bytes);

/* Whether any slot would fit. If none would, there is a flash page to program. */
bool head_has_room(const struct head *head);

/* Copies a page's bytes. Move its slot to the address that is returned, and then admit it. */
uint64_t head_copy(struct head *head, struct packed page);
void head_admit(struct head *head, slot_id id);
void head_remove(struct head *head, slot_id id);

static inline enum head_kind head_of(const struct slot *slot)
{
	return (enum head_kind)((uint64_t)slot->address >> 32);
}

/* Valid until the next call. */
const void *head_data(const struct head *head, const struct slot *slot);

/* Whole flash pages that wait to be programmed. */
uint32_t head_waiting_pages(const struct head *head);

/* Whether it has such pages, and no block to program them into. */
bool head_wants_block(const struct head *head);
void head_give_block(struct head *head, block_id id);

/* Starts a program, if it can, and says so. The chip must not be busy. */
bool head_program(struct head *head);

/* If `id` is one of its OPEN blocks, closes them all as they are. The chip must not be busy. */
void head_abandon(struct head *head, block_id id);
