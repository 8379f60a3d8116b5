/* What a store is made of. For the files that put the parts together, and for their tests. */
#pragma once

#include "fassd/store/collector.h"
#include "fassd/store/packer.h"
#include "fassd/store/recall.h"
#include "fassd/store/trace.h"

struct store {
	struct store_hooks hooks;
	struct trace *trace;

	struct codec codec;
	struct packer packer;
	struct slots slots;
	struct pool pool;
	struct flash flash;
	struct supply supply;
	struct head heads[HEAD_KINDS];
	struct reader reader;
	struct collector collector;
	struct recall recall;

	bool is_fixed; /* see store_fix() */
	enum store_state state;
	bool warned;	   /* the log has the present state */
	bool has_given_up; /* the log says that the chip is no longer written */
	uint64_t quiet_until_s[STORE_FAILED + 1];
	bool collectors_turn;

	uint64_t trimmed_at; /* in pages put */
	struct store_stats stats;
};

/* Moves data as far as it can go in RAM, gives the chip its next operation, and sets the state. */
void schedule(struct store *store);
