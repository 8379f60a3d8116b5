/*
 * Chooses the pages that leave, ahead of need. An account's spaces take turns, and in each turn
 * the space's clock hand passes a quarter of its pages. So all pages age alike, whoever owns them.
 */
#pragma once

#include "fassd/pager/state.h"

/* Posts the orders that the account needs. Returns whether it is still short of room. */
bool reclaim(struct account *account);

/* Makes the resident pages in a range the first to go. */
void reclaim_mark_cold(struct space *space, struct range range);
