/*
 * Gets blocks ready for the write heads, least worn first: erases them if the lifetime allows, and
 * programs their headers. It stays a little ahead of the heads, and starts only once one has asked.
 * It also marks retired blocks as bad, once the chip has shown that it works elsewhere.
 */
#pragma once

#include "fassd/store/flash.h"
#include "fassd/store/lifetime.h"
#include "fassd/store/survey.h"

#define SUPPLY_AHEAD 2

struct supply {
	struct flash *flash;
	const struct store_hooks *hooks;
	struct nand_op op;
	bool is_erasing; /* `op` is an erase or a mark, and under way */
	uint64_t erasing_since_s;
	uint8_t *page;

	block_id ready[SUPPLY_AHEAD];
	uint32_t ready_count;
	bool asked;
	bool is_chip_new;	/* its untouched blocks are known to be erased */
	uint32_t latest_erases; /* of the block that was erased last */

	struct header header; /* the latest */
	struct lifetime lifetime;
	uint32_t endurance;
	uint64_t opened_s;
	uint64_t erases_since_open;
};

/* Fills the block table from a survey. Returns 0 or -ENOMEM. Call supply_free() in either case. */
int supply_init(struct supply *supply, struct flash *flash, const struct store_hooks *hooks,
		const struct survey *survey);
void supply_free(struct supply *supply);
void supply_configure(struct supply *supply, const struct store_config *config);

/* Returns a READY block, or BLOCK_NONE. Data that will stay is best put into the most worn. */
block_id supply_take(struct supply *supply, bool most_worn);

/* Each does one step, if there is one to do, and says so. The chip must not be busy. */
bool supply_prepare(struct supply *supply);
bool supply_mark_bad(struct supply *supply);

/*
 * Another program can hold up an erase for as long as it keeps the chip's lock. Returns the seconds
 * until the one under way counts as held up: 0 if it does, and -1 if there is none.
 */
int supply_patience_s(const struct supply *supply);

/* The lifetime as it stands at this moment. */
struct lifetime supply_lifetime(const struct supply *supply);
struct life supply_life(const struct supply *supply);
