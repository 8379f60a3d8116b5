/*
 * A space's clock hand chooses its victims. It goes round the resident pages in address order,
 * which makes victims neighbours. It takes one credit (policy.h) from each page that it passes,
 * and a page that has none is a victim. In one turn it may pass only so many pages.
 */
#pragma once

#include "fassd/pager/ranges.h"

struct space;

struct hand {
	page_no page; /* where the search goes on */
	uint64_t turn_pages;
	uint64_t turn_ends_at;
};

/* Starts a turn of so many pages, or ends the turn if that is 0. */
void hand_set_turn(struct space *space, uint64_t pages);
bool hand_has_turn(const struct space *space);

/* Returns the next victim without passing it, or PAGE_NO_END if the turn is over. */
page_no hand_find_victim(struct space *space);
void hand_pass(struct space *space, page_no page);

void hand_move(struct space *space, page_no page);
