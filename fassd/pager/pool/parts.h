/* What a pool is made of. For the files of this folder, and for their tests. */
#pragma once

#include "fassd/pager/pool/queues.h"
#include "fassd/pager/pool/trace.h"

struct pool {
	struct pool_hooks hooks;
	struct nand *nand;
	struct flashlog *log;
	struct trace *trace;
	bool takes_back;

	struct table handle_table;
	struct roster handles;
	struct records records;
	struct queues queues;

	struct codec *codec; /* the log's, for final pages */
	struct codec interim_codec;
	bool keeps_interim;

	enum flashlog_state state; /* as it was last seen */
	bool warned;
	bool has_given_up;
	uint64_t quiet_until_s[FLASHLOG_FAILED + 1];
	bool may_have_copies; /* of resident pages */
	bool owes_progress;   /* RAM has been freed, and no chip operation will tell of it */

	struct pool_stats *stats; /* in the vault, or else the next */
	struct pool_stats own_stats;
};

/* The hooks with which the log is opened. */
struct flashlog_hooks drain_hooks(struct pool *pool);

/* Passes pages on to the log as far as it has room, and follows its state. */
void drain(struct pool *pool);

/* Whether the page that is being put should be interim, or else final at once. */
bool drain_admits_interim(const struct pool *pool, struct pool_hint hint);
