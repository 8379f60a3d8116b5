/* What a store is made of. For the files that put the parts together, and for their tests. */
#pragma once

#include "fassd/store/collector.h"
#include "fassd/store/trace.h"

struct store {
	struct store_hooks hooks;
	struct trace *trace;

	struct codec codec;
	struct slots slots;
	struct pool pool;
	struct flash flash;
	struct free_list free_list;
	struct head heads[HEAD_KINDS];
	struct reader reader;
	struct collector collector;

	bool is_fixed; /* see store_fix() */
	enum store_state state;
	bool warned;	   /* the log has the present state */
	bool has_given_up; /* the log says that the chip is no longer written */
	uint64_t quiet_until_s[STORE_FAILED + 1];
	bool collectors_turn;
	bool may_have_copies; /* of resident pages, in the pool */
	bool owes_progress;   /* RAM has been freed, and no chip operation will tell of it */

	uint32_t skips;	     /* how many more pages are to be final at once; see recompress.c */
	uint64_t trimmed_at; /* in pages put */
	struct store_stats stats;
};

/* Moves data as far as it can go in RAM, gives the chip its next operation, and sets the state. */
void schedule(struct store *store);

static inline enum head_kind head_for(struct pool_victim victim)
{
	return victim.is_warm ? HEAD_WARM : HEAD_COLD;
}

/* Recompresses the next fresh page, if one is due. Call schedule() afterwards. */
void recompress_next(struct store *store);

/* Whether the page that is being put should be fresh, or else final at once. */
bool recompress_admits_fresh(struct store *store);

/* For a page that has come back or died while it was fresh. */
void recompress_note_spared(struct store *store);

/* A page or a bundle that is being put, with what has been worked out already. */
struct arrival {
	const void *bytes;
	uint32_t compressed_bytes; /* 0: `bytes` is the page itself */
	bool has_digest;
	struct digest digest;
};

/* What store_put() and store_get() are made of. These take bundles too. */
slot_id store_admit(struct store *store, struct arrival page, slot_id kept, struct store_hint hint);
int store_fetch(struct store *store, slot_id slot, void *pages, uint32_t room_pages);
