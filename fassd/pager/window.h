/* A window is the run of pages that one copy brings in: a fault's own, and those beyond it. */
#pragma once

#include "fassd/pager/state.h"

/* How far a fault on `page` should reach. */
struct reach window_reach(struct space *space, page_no page);

/*
 * Brings in the fault's page, which is empty or out, and as many more as its reach and `room`
 * allow. Returns 0, or the failure of store_get() or uffd_copy() for the fault's own page.
 */
int window_bring(const struct fault *fault, uint64_t room);

/* A page that starts with the space's token. It lasts until the next use of the scratch buffer. */
const void *window_of_token(const struct space *space);
