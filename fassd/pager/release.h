/*
 * Releasing a space gives the process all its pages back and lets it run on unmanaged.
 *
 * When the last copy of a userfaultfd closes, the kernel gives zeros for every missing page. So the
 * daemon closes it only when no page is out or leaving, and when each lost page is poisoned. Last
 * of all it fills the anchor's all-clear page, by which libfass can tell this from a crash.
 */
#pragma once

#include "fassd/pager/ranges.h"

struct space;

struct release {
	struct range rest; /* where to look for pages that are out */
	bool has_said_stalled;
};

/* Whether all of the space's pages would fit in RAM, beside those that are returning already. */
bool release_fits(const struct space *space);

/* Makes a space that is SPACE_SERVED SPACE_RELEASING, and ends its bulk operation. */
void release_begin(struct space *space);

/* For a space that a predecessor was releasing. */
void release_resume(struct space *space);

void release_work(struct space *space);
