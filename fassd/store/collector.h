/*
 * Empties one block at a time: to rescue the slots of a failing or fading block, to bring a little
 * worn one back into use, or to make space. Slots that nobody needs lose their bytes at no cost.
 * The rest are checked against their digests and go to a write head, or into the pool.
 */
#pragma once

#include "fassd/store/head.h"
#include "fassd/store/pool.h"
#include "fassd/store/reader.h"
#include "fassd/store/supply.h"

enum collector_purpose {
	COLLECT_FOR_SPACE,
	COLLECT_FOR_HEALTH,
	COLLECT_FOR_WEAR,
};

struct collector {
	struct flash *flash;
	struct reader *reader;
	struct supply *supply;
	struct pool *pool;
	struct head *heads;

	enum store_gc way;
	uint32_t wear_threshold;

	/* Spare blocks that only moved data may take, so that a victim can always be finished. */
	uint32_t reserve;
	bool space_wanted; /* a head has asked for a block since there last was enough */

	block_id victim;
	uint64_t victim_serial;
	enum collector_purpose purpose;

	uint64_t copied_bytes;
};

uint32_t collector_reserve(const struct flash *flash, uint32_t page_bytes);

/* Chooses a victim, if it has none and there is a reason. The chip must not be busy. */
void collector_choose(struct collector *collector);

/* Moves the victim's slots as far as they are in the cache and there is room for them. */
void collector_move(struct collector *collector);

/* Starts reading the victim's next slots, if it can, and says so. The chip must not be busy. */
bool collector_read(struct collector *collector);

/* Whether it has a victim and room for the next slot, so that only a read is lacking. */
bool collector_can_go_on(const struct collector *collector);

/* The cost-benefit rule: the space gained, times the time it should stay so, over the work. */
double collector_score(uint32_t needed_bytes, uint32_t data_bytes, uint32_t age);
