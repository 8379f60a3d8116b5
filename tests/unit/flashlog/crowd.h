/* Many pages that are out, to be rewritten and checked. */
#pragma once

#include "tests/unit/flashlog/rig.h"

#define CROWD_MAX 4096

struct crowd {
	uint32_t count;
	uint32_t last_seed;
	handle_id handles[CROWD_MAX];
	struct content contents[CROWD_MAX];
};

extern struct crowd crowd;

/* Starts anew, forgetting the handles of an earlier log. */
void crowd_gather(uint32_t count, uint32_t noise_bytes);
void crowd_add(uint32_t noise_bytes);

/* Gives a page new contents of the same kind. */
void crowd_rewrite(uint32_t index);

/* Rewrites `times` pages, picked at random from `first` on. */
void crowd_churn(uint32_t first, uint32_t times);

/* Reads every page, and returns how many are lost. */
uint32_t crowd_check(void);
void crowd_release(void);
