/*
 * The allowance of erases that keeps a promised lifetime: a bucket that holds 1% of the chip's life
 * and is refilled with what is left of that life, spread over what is left of the promise. Time is
 * time in service, never the date. This is arithmetic only; the block headers make it last.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Summed over the good blocks. */
struct life {
	uint64_t rated_erases;
	uint64_t used_erases;
};

struct lifetime {
	uint64_t promised_s; /* 0: no limit */
	uint64_t service_s;
	uint64_t clock_s; /* when service_s was right */
	double spent_erases;
	bool exhausted; /* it ran dry, and has not yet gathered enough to be worth resuming */
	bool is_outrun;

	/* For when it has run dry. These shorten what is left, and so slow the refilling. */
	uint64_t overdraft_erases;
	uint64_t overdrawn_erases;
};

void lifetime_advance(struct lifetime *lifetime, struct life life, uint64_t clock_s);

/* Pays for one erase, or refuses. */
bool lifetime_spend(struct lifetime *lifetime, struct life life);

/*
 * Call it after each erase. Returns true when half the bucket has gone, which only erases above the
 * refilling's rate can do, and not again until it has been three quarters full.
 */
bool lifetime_begins_to_be_outrun(struct lifetime *lifetime, struct life life);

/* The rate of the refilling, for a lifetime that has a limit. */
double lifetime_erases_per_s(const struct lifetime *lifetime, struct life life);

/* Whole erases that could be paid for now; -1 without a limit. */
int64_t lifetime_allowance(const struct lifetime *lifetime, struct life life);

/* The size of the bucket. */
uint64_t lifetime_most(struct life life);

/* After a refusal: the seconds until it is worth asking again, or 0 for never. */
uint32_t lifetime_wait_s(const struct lifetime *lifetime, struct life life);
