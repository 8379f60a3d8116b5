/*
 * An errand moves many pages of one space on request, a few between two polls: out, in, or all of
 * them in for good. A space has one at a time.
 */
#pragma once

#include "fassd/pager/state.h"

/*
 * Any kind but ERRAND_RELEASE. The space's client is told when it has finished. ERRAND_KEEP only
 * waits until no page is leaving.
 */
void errand_begin(struct space *space, enum errand_kind kind, struct range range);

/* Whether all of the space's pages would fit in RAM, beside those that are returning already. */
bool errand_release_fits(const struct space *space);

/* Replaces any other errand. The space ends as SPACE_RELEASED, unless it is gone first. */
void errand_release(struct space *space);

void errand_tend(struct space *space);
