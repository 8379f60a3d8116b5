/*
 * Puts the pages of an answered order into the store, in the order's sequence, so that neighbours
 * stay together on flash. The store's other thread compresses them meanwhile, where it has one.
 * The pages stay in the channel until they are stored, so a draft can always be done without.
 */
#pragma once

#include "fassd/pager/state.h"

/* `taken` has a bit for each page of the order that is in the channel. */
void intake_begin(struct space *space, uint32_t taken);

/* Stores the drafts that are ready and at most one other page, and comes back for the rest. */
void intake_tend(struct space *space);

/* These two store one page, whatever that takes. */
void intake_store(struct space *space, unsigned at);
/* The same for a page of an order that is still out, whose bytes are in the pager's scratch. */
void intake_store_scratch(struct space *space, page_no page);

void intake_store_next(struct space *space);

/* Gives up the pages that are left, if any. */
void intake_end(struct space *space);
