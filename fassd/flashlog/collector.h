/*
 * The garbage collector. A block can be erased only whole, so the slots that are still needed must
 * leave it first. The collector empties one block at a time, its victim, for one of three reasons:
 * to make space, to save the slots of a block that is failing or needs scrubbing, or to bring a
 * little worn block back into use.
 *
 * An expendable slot loses its bytes, at no cost. Each of the others is checked against its
 * digest, so that damage is never copied, and goes to a write head or back to its owner.
 */
#pragma once

#include "fassd/flashlog/free_list.h"
#include "fassd/flashlog/head.h"
#include "fassd/flashlog/reader.h"

enum collector_purpose {
	COLLECT_FOR_SPACE,
	COLLECT_FOR_HEALTH,
	COLLECT_FOR_WEAR,
};

struct collector {
	struct flash *flash;
	struct reader *reader;
	struct free_list *free_list;
	struct head *heads;
	const struct flashlog_hooks *hooks;
	uint32_t wear_threshold;
	bool ignores_age;

	/* Spare blocks that only moved data may take, so that a victim can always be finished. */
	uint32_t reserve;
	bool space_wanted; /* a head has asked for a block since there last was enough */

	block_id victim;
	uint64_t victim_serial;
	enum collector_purpose purpose;
};

uint32_t collector_reserve(uint32_t data_bytes, uint32_t page_bytes);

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
