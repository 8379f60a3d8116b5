/*
 * The mode's part of the state's file: the vault's tables, and after them the map's backlog. That
 * is a short queue for the chip, until the chip takes no pages. Then it grows in place, up to what
 * the whole device could need, and FASS works as zram does.
 */
#pragma once

#include "fassd/base/vault.h"

struct spill {
	int fd;
	struct vault vault;
	char *base;   /* of the backlog */
	size_t bytes; /* in RAM, from `base` on */
	size_t most_bytes;
};

/*
 * Takes only address space, and leaves a backlog that is there as it is. These return 0 or -ENOMEM,
 * and take multiples of the page size.
 */
int spill_open(struct spill *spill, int fd, size_t tables_bytes, size_t most_bytes);

/* It may wait for memory. */
int spill_grow(struct spill *spill, size_t bytes);

/*
 * Frees the backlog's pages from `bytes` on, and leaves `spill->bytes` to the caller. It is only
 * for the thread whose end the keeper waits for: another's call could take a successor's pages.
 */
void spill_trim(const struct spill *spill, size_t bytes);

/* Brings in the parts of the vault that have been taken, so that using them needs no memory. */
int spill_populate_tables(const struct spill *spill);

void spill_close(struct spill *spill);
