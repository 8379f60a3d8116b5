/*
 * Entries in a vault that come and go, each in the name of an owner. An entry starts with a
 * uint32_t that names its owner, and counts only while that is not 0. So it appears and vanishes
 * with one store, and a successor finds every entry whole.
 */
#pragma once

#include "fassd/base/roster.h"

struct shelf {
	struct table table;
	struct roster roster;
	uint32_t *end; /* no entry from here on has been used */
};

size_t shelf_vault_bytes(size_t entry_bytes, uint32_t most_entries);

/* Takes its part of the vault, and finds the entries that are there. Returns 0 or -ENOMEM. */
int shelf_open(struct shelf *shelf, struct vault *vault, size_t entry_bytes, uint32_t most_entries);
void shelf_close(struct shelf *shelf);

/* Returns whether so many more can be taken. */
bool shelf_reserve(struct shelf *shelf, uint32_t count);

/* Returns the number of a zeroed entry. Fill it, and then sign it. */
uint32_t shelf_take(struct shelf *shelf);
void shelf_sign(struct shelf *shelf, uint32_t id, uint32_t owner);
void shelf_return(struct shelf *shelf, uint32_t id);

static inline void *shelf_at(const struct shelf *shelf, uint32_t id)
{
	return roster_at(&shelf->roster, id);
}

static inline uint32_t shelf_owner(const struct shelf *shelf, uint32_t id)
{
	return *(const uint32_t *)shelf_at(shelf, id);
}

/* The body may take and return entries. */
#define SHELF_FOR_EACH(id, shelf)                                                                  \
	for (uint32_t id = roster_next(&(shelf)->roster, 0); id;                                   \
	     id = roster_next(&(shelf)->roster, id))
