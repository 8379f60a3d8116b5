/*
 * The pool's handles, and the RAM that holds the bytes of those whose pages are in the pool.
 *
 * A page is either *final*, which is the form that it would have on flash, or *interim*: lz4 with a
 * checksum, which is several times as fast.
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

/*
 * What the arena keeps with each page. A successor relies only on `interim` and `check`, which
 * never change. The rest belongs to the queues, each of which is a ring, named by its first page.
 */
struct __attribute__((packed, may_alias)) note {
	uint32_t prev : HANDLE_BITS;
	uint32_t next : HANDLE_BITS;
	uint32_t group : 13;
	uint32_t warm : 1;
	uint32_t interim : 1;
	uint32_t stamp : 25;
	uint32_t check; /* of a final page's packed bytes */
};

struct records {
	struct roster *handles;
	struct arena arena;
	struct arena_holes holes;
	struct table memory;   /* the arena's, unless it is in a vault */
	size_t touched_bytes;  /* the arena's highest top since RAM was last given back */
	size_t promised_pages; /* by records_promise(), and not yet taken */
};

/* `vault` may be NULL. */
void records_init(struct records *records, struct roster *handles, uint32_t page_bytes,
		  struct vault *vault, size_t most_bytes);
void records_free(struct records *records);

/* Gives the handles of pool_inherit() their records. Returns false if those make no sense. */
bool records_rebuild(struct records *records);

/* Makes sure that the next `pages` calls of records_add() find room. Returns 0 or -ENOMEM. */
int records_promise(struct records *records, size_t pages);
void records_add(struct records *records, handle_id id, struct packed page, bool is_interim);

/*
 * Takes in a final page, in room that was not promised, so ask first. It takes the place of the
 * handle's interim page, if that is here.
 */
bool records_can_adopt(struct records *records);
void records_adopt(struct records *records, handle_id id, struct packed page);

/* Moves the handle to another place, and frees its bytes here. */
void records_remove(struct records *records, handle_id id, enum handle_place place,
		    uint64_t address);

static inline size_t records_address(const struct records *records, handle_id id)
{
	return (size_t)handle_at(records->handles, id)->address;
}

static inline struct note *records_note(const struct records *records, handle_id id)
{
	return arena_note(&records->arena, records_address(records, id));
}

static inline struct packed records_page(const struct records *records, handle_id id)
{
	return arena_page(&records->arena, records_address(records, id));
}

/* What one page takes, with its note. */
static inline size_t records_room_bytes(const struct records *records, handle_id id)
{
	return arena_record_bytes(&records->arena, records_page(records, id).length);
}

/* Whether a final page's bytes are still as they were packed. */
bool records_is_intact(const struct records *records, handle_id id);

/* Takes a handle in any place. */
bool records_is_interim(const struct records *records, handle_id id);

/* The RAM that pages take, and the RAM that is kept above them to save page faults. */
size_t records_bytes(const struct records *records);
size_t records_spare_bytes(const struct records *records);

/* Gives the spare RAM back. */
void records_trim(struct records *records);
