/*
 * Which pages wait in the pool, in whose name, and which must make room next.
 *
 * A pool that is over its limit has its oldest interim pages recompressed, until they are down to
 * their share. Only then do its oldest final pages go to flash.
 *
 * A final page may stay after it has come back, as the copy of a resident page. It is dropped when
 * its turn comes to be written.
 *
 * For each form, a group has two queues, oldest first: one for warm pages and one for the rest.
 * Incompressible pages that are not warm only pass through, in a queue that all groups share.
 */
#pragma once

#include "fassd/pager/pool/records.h"

struct queues {
	struct records *records;
	uint64_t rested_at; /* in arrivals */
	struct table groups;
	/* For each queue: the groups, keyed by the age of its first page. */
	struct heap oldest[2][2];
	struct heap pressed; /* the groups that are over their own limit */
	handle_id passing;
	uint64_t passing_bytes;
	uint64_t interim_bytes;
	uint64_t pressed_bytes; /* by how much they are over, together */
	uint32_t groups_touched;
	group_id first_free_group;
	uint64_t limit_bytes;
	uint64_t arrivals;
	uint64_t marked_tick;  /* by queues_mark() */
	uint64_t expired_tick; /* pages that arrived before this one must go */
};

/* Returns 0 or -ENOMEM. Call queues_free() in either case. */
int queues_init(struct queues *queues, struct records *records);
void queues_free(struct queues *queues);

/* Queues the pages that records_rebuild() has found. */
void queues_rebuild(struct queues *queues);

/* These three call the like of records.h, and keep the queues in step. */
void queues_add(struct queues *queues, handle_id id, struct packed page, struct pool_hint hint,
		bool is_interim);
void queues_adopt(struct queues *queues, handle_id id, struct packed page);
void queues_remove(struct queues *queues, handle_id id, enum handle_place place, uint64_t address);

/* Treats a final page as if it had just arrived. */
void queues_renew(struct queues *queues, handle_id id, struct pool_hint hint);

/* Removes all copies of resident pages. It looks at every handle. */
void queues_drop_copies(struct queues *queues);

/* Call it when no handle is left. It gives back the spare RAM. */
void queues_rest(struct queues *queues);

/* After queues_expire(), the pages that had arrived by the latest queues_mark() must go. */
void queues_mark(struct queues *queues);
void queues_expire(struct queues *queues);

/* Whether the pool or the group is at or near its limit. */
bool queues_are_full(const struct queues *queues, group_id id);

struct victim {
	handle_id handle;
	bool is_warm;
	bool may_stay; /* It is interim, and need only be recompressed. */
};

/* The handle that must make room next. HANDLE_NONE if every limit is kept and none has expired. */
struct victim queues_next_out(const struct queues *queues);

/* HANDLE_NONE if no page is interim. */
handle_id queues_oldest_interim(const struct queues *queues);

/* About how much must go. It is 0 exactly when queues_next_out() finds nothing. */
uint64_t queues_outbound_bytes(const struct queues *queues);

group_id queues_group_new(struct queues *queues);
void queues_group_free(struct queues *queues, group_id id);
void queues_limit_group(struct queues *queues, group_id id, uint64_t bytes);
uint64_t queues_group_bytes(const struct queues *queues, group_id id);
