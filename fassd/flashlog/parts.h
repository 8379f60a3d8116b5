/* What a flash log is made of. For the files that put the parts together, and for their tests. */
#pragma once

#include "fassd/flashlog/collector.h"

struct flashlog {
	const struct flashlog_config config;
	const struct flashlog_hooks hooks;
	struct nand *const nand;
	struct flashlog_limits limits;
	struct truth *truth;

	/* All from here on is rebuilt. */
	struct codec codec;
	struct roster slots;
	struct flash flash;
	struct free_list free_list;
	struct head heads[HEAD_KINDS];
	struct reader reader;
	struct collector collector;
	enum flashlog_state state;
	bool collectors_turn;
	bool has_work;
};

/*
 * Builds the parts from the truth. It trusts no block that was being erased or written, and what
 * was pending is programmed anew. Returns 0, -EFBIG or -ENOMEM. Dismantle them in any case.
 */
int flashlog_assemble(struct flashlog *log);

/* No chip operation may be in flight. */
void flashlog_dismantle(struct flashlog *log);
