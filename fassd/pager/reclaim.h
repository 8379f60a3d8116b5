/*
 * Evicts ahead of need, as kswapd does, so that a fault seldom has to wait for room.
 *
 * When an account's free room falls to the low watermark, batches are posted until it will be back
 * at the high one. The account's spaces take turns. In each turn the space's clock hand passes a
 * quarter of its pages, so all pages age alike, whoever owns them.
 */
#pragma once

#include "fassd/pager/account.h"

/* Posts the batches that the account needs. Returns whether it is still short of room. */
bool reclaim(struct account *account);

/* Makes the resident pages in a range the first to go. */
void reclaim_mark_cold(struct space *space, struct range range);
