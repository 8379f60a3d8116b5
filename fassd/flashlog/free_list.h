/*
 * The free blocks, and their preparation for the write heads.
 *
 * An erase takes milliseconds, and a head should not wait for one. So a few blocks are prepared
 * ahead of need, the least worn first: each is erased, if min-lifetime allows that, and given its
 * header. Nothing is prepared before a head has first asked, so a daemon that never writes causes
 * no wear.
 *
 * A write-protected chip fails just as a bad block does, and a bad-block mark is for ever. So a
 * block that has failed is marked only after the chip has shown that it works elsewhere.
 */
#pragma once

#include "fassd/flashlog/flash.h"
#include "fassd/kernel/clock.h"

#define FREE_LIST_AHEAD 2

struct free_list {
	struct flash *flash;
	struct truth *truth;
	const struct flashlog_hooks *hooks;
	struct nand_op op;
	bool is_erasing; /* `op` is an erase or a mark, and under way */
	uint64_t erasing_since_s;
	uint8_t *page;

	block_id ready[FREE_LIST_AHEAD];
	uint32_t ready_count;
	bool asked;
	uint32_t latest_erases; /* of the block that was erased last */
	uint32_t endurance;
};

static inline uint64_t hooks_now_s(const struct flashlog_hooks *hooks)
{
	return hooks->now_s ? hooks->now_s() : clock_ns() / 1000000000;
}

/* Returns 0 or -ENOMEM. Call free_list_free() in either case. */
int free_list_init(struct free_list *free_list, struct flash *flash,
		   const struct flashlog_hooks *hooks);
void free_list_free(struct free_list *free_list);
void free_list_limit(struct free_list *free_list, struct flashlog_limits limits);

/* Returns a READY block, or BLOCK_NONE. Data that will stay is best put into the most worn. */
block_id free_list_take(struct free_list *free_list, bool most_worn);

/* Each does one step, if there is one to do, and says so. The chip must not be busy. */
bool free_list_prepare(struct free_list *free_list);
bool free_list_mark_bad(struct free_list *free_list);

/*
 * Another program can hold up an erase for as long as it keeps the chip's lock. Returns the seconds
 * until the one under way counts as held up: 0 if it does, and -1 if there is none.
 */
int free_list_patience_s(const struct free_list *free_list);

/* The lifetime as it stands at this moment. */
struct lifetime free_list_lifetime(const struct free_list *free_list);

/*
 * The erases that are ours to spend, and those that are gone. If others use the chip too, we have
 * the rated erases of as many blocks as we hold. Of that share, as much is gone as we have erased
 * ourselves, or as the chip's most worn block has lost of its life, whichever is more.
 */
struct life free_list_life(const struct free_list *free_list);
