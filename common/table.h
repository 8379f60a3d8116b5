/*
 * A flat array in an anonymous mapping of its own. Parts that were never touched cost no RAM.
 * Growing may move it, so entries refer to each other by index. A zeroed struct is an empty table.
 */
#pragma once

#include <stddef.h>

struct table {
	void *base;
	size_t bytes;
};

/* Makes the table at least `bytes` long; new bytes are zero. Returns 0 or -ENOMEM. */
int table_reserve(struct table *table, size_t bytes);

/*
 * Gives the whole pages past `keep_bytes` back to the kernel. The table keeps its place and its
 * length, and those pages read as zeros.
 */
void table_trim(struct table *table, size_t keep_bytes);

/* Likewise for the whole pages within a range. */
void table_discard(struct table *table, size_t offset, size_t bytes);

void table_free(struct table *table);
