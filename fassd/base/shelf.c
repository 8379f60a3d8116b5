#include "fassd/base/shelf.h"

#include "common/util.h"

size_t shelf_vault_bytes(size_t entry_bytes, uint32_t most_entries)
{
	return vault_part_bytes(sizeof(uint32_t)) +
	       vault_part_bytes(roster_table_bytes(most_entries, entry_bytes));
}

static bool has_owner(const void *entry)
{
	return *(const uint32_t *)entry;
}

int shelf_open(struct shelf *shelf, struct vault *vault, size_t entry_bytes, uint32_t most_entries)
{
	const size_t bytes = roster_table_bytes(most_entries, entry_bytes);

	shelf->end = vault_take(vault, sizeof(*shelf->end));
	shelf->table = (struct table){vault_take(vault, bytes), bytes};
	shelf->roster = (struct roster){
		.entries = &shelf->table, .entry_bytes = entry_bytes, .vault = vault};
	return roster_rebuild(&shelf->roster, *shelf->end, has_owner);
}

void shelf_close(struct shelf *shelf)
{
	roster_free(&shelf->roster);
}

bool shelf_reserve(struct shelf *shelf, uint32_t count)
{
	return roster_reserve(&shelf->roster, (uint64_t)shelf->roster.count + count) == 0;
}

uint32_t shelf_take(struct shelf *shelf)
{
	const uint32_t id = roster_take(&shelf->roster);

	*shelf->end = MAX(*shelf->end, id + 1);
	/* A predecessor may have died while it filled this one. */
	memset(shelf_at(shelf, id), 0, shelf->roster.entry_bytes);
	return id;
}

void shelf_sign(struct shelf *shelf, uint32_t id, uint32_t owner)
{
	VAULT_STORE(shelf->roster.vault, *(uint32_t *)shelf_at(shelf, id), owner);
}

void shelf_return(struct shelf *shelf, uint32_t id)
{
	shelf_sign(shelf, id, 0);
	roster_return(&shelf->roster, id);
}
