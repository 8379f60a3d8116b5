/*
 * Which pages wait in the pool, in whose name, and which must make room next.
 *
 * A page is either *final*, which is the form that it would have on flash, or *interim*: lz4 with a
 * checksum, which is several times as fast. A pool that is over its limit has its oldest interim
 * pages recompressed, until they are down to their share. Only then do its oldest final pages go to
 * flash.
 *
 * A final page may stay after it has come back, as the copy of a resident page. It is dropped when
 * its turn comes to be written.
 *
 * For each form, a group has two queues, oldest first: one for warm pages and one for the rest.
 * Incompressible pages that are not warm only pass through, in a queue that all groups share.
 */
#pragma once

#include "fassd/base/roster.h"
#include "fassd/codec/arena.h"
#include "fassd/pager/pool/pool.h"

#define HANDLE_ADDRESS_MASK ((UINT64_C(1) << 36) - 1)

enum handle_place {
	HANDLE_GONE, /* its bytes were dropped or lost */
	HANDLE_IN_POOL,
	HANDLE_IN_LOG,
};

struct handle {
	uint64_t address : 36; /* its record in the arena, or its slot in the log */
	uint64_t place : 2;
	uint64_t needs : 13;
	uint64_t caches : 13;
};

static inline struct handle *handle_at(const struct roster *handles, handle_id id)
{
	return (struct handle *)handles->entries->base + id;
}

static inline void handle_move(struct handle *handle, enum handle_place place, uint64_t address)
{
	handle->place = place & 3U;
	handle->address = address & HANDLE_ADDRESS_MASK;
}

static inline bool handle_lacks_bytes(const struct roster *handles, handle_id id)
{
	return roster_has(handles, id) && handle_at(handles, id)->place == HANDLE_GONE;
}

struct queues {
	struct roster *handles;
	struct arena arena;
	struct arena_holes holes;
	struct table memory;  /* the arena's, unless it is in a vault */
	size_t touched_bytes; /* the arena's highest top since RAM was last given back */
	uint64_t rested_at;   /* in arrivals */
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
	size_t promised_pages; /* by queues_promise(), and not yet taken */
};

/* `vault` may be NULL. Returns 0 or -ENOMEM. Call queues_free() in either case. */
int queues_init(struct queues *queues, struct roster *handles, uint32_t page_bytes,
		struct vault *vault, size_t most_bytes);
void queues_free(struct queues *queues);

/* Gives the handles of pool_inherit() their records. Returns false if those make no sense. */
bool queues_rebuild(struct queues *queues);

/* Makes sure that the next `pages` calls of queues_add() find room. Returns 0 or -ENOMEM. */
int queues_promise(struct queues *queues, size_t pages);

void queues_add(struct queues *queues, handle_id id, struct packed page, struct pool_hint hint,
		bool is_interim);

/*
 * Takes in a final page, in room that was not promised, so ask first. It takes the place of the
 * handle's interim page, if that is here.
 */
bool queues_can_adopt(struct queues *queues);
void queues_adopt(struct queues *queues, handle_id id, struct packed page);

/* Treats a final page as if it had just arrived. */
void queues_renew(struct queues *queues, handle_id id, struct pool_hint hint);

/* Moves the handle to another place, and frees its bytes here. */
void queues_remove(struct queues *queues, handle_id id, enum handle_place place, uint64_t address);

/* Removes all copies of resident pages. It looks at every handle. */
void queues_drop_copies(struct queues *queues);

struct packed queues_page(const struct queues *queues, handle_id id);

/* Whether a final page's bytes are still as they were packed. */
bool queues_is_intact(const struct queues *queues, handle_id id);

/* Takes a handle in any place. */
bool queues_is_interim(const struct queues *queues, handle_id id);

/* The RAM that pages take, and the RAM that is kept above them to save page faults. */
size_t queues_bytes(const struct queues *queues);
size_t queues_spare_bytes(const struct queues *queues);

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
