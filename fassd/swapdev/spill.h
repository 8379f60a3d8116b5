/*
 * The memory of the map's backlog. It is a short queue for the chip, until the chip takes no pages.
 * Then it grows in place, up to what the whole device could need, and FASS works as zram does.
 */
#pragma once

#include <stddef.h>

struct spill {
	char *base;
	size_t bytes; /* locked in RAM, from `base` on */
	size_t most_bytes;
};

/* Takes only address space. These two return 0 or -ENOMEM, and take multiples of the page size. */
int spill_open(struct spill *spill, size_t most_bytes);

/* Growing may wait for memory. */
int spill_resize(struct spill *spill, size_t bytes);

void spill_close(struct spill *spill);
