#include "fassd/pager/reclaim.h"

#include "fassd/pager/account.h"
#include "fassd/pager/order.h"
#include "fassd/pager/space.h"

/* Each run is one system call for the agent, and the space's events wait for them all. */
#define MAX_RUNS 8

/* A slow agent cannot keep the turn for longer. */
#define MAX_TURN_TIME (50 * MS)

static void sweep(struct space *space, unsigned pages)
{
	struct order *order = &space->order;
	unsigned runs = 0;

	while (order->count < pages && space->turn_pages && space->map.pages[PAGE_RESIDENT]) {
		page_no page = pagemap_next(&space->map, (struct range){space->hand, PAGE_NO_END},
					    PAGES(RESIDENT));

		if (page == PAGE_NO_END) {
			space->hand = 0;
			continue;
		}

		struct entry entry = pagemap_get(&space->map, page);

		if (use_spare(&entry.use)) {
			pagemap_set(&space->map, page, entry);
		} else {
			runs += order->count == 0 || page != order->page[order->count - 1] + 1;
			if (runs > MAX_RUNS)
				return;
			order_add(space, page);
		}
		space->hand = page + 1;
		space->turn_pages--;
	}
}

/* Returns the space whose turn it is, or NULL. */
static struct space *next_giver(struct account *account)
{
	struct member *member = LIST_FIRST(&account->givers, struct member, giver_node);
	uint64_t now = account->pager->now;

	if (!member)
		return NULL;
	if (member->space->turn_pages && now < member->space->turn_ends_at)
		return member->space;
	list_remove(&member->giver_node);
	list_add(&account->givers, &member->giver_node);
	member = LIST_FIRST(&account->givers, struct member, giver_node);
	member->space->turn_pages = member->space->tally.resident / 4 + 1;
	member->space->turn_ends_at = now + MAX_TURN_TIME;
	return member->space;
}

bool reclaim(struct account *account)
{
	const struct pager *pager = account->pager;
	struct spare spare =
		policy_spare(account->limit_bytes / pager->page_bytes, pager->window_pages);

	account_limit_pool(account);
	for (;;) {
		int64_t outlook = account_outlook(account);
		uint64_t evictable = account_evictable(account);

		if (outlook > spare.low_pages)
			return account_room(account) <= spare.low_pages;

		struct space *space = evictable ? next_giver(account) : NULL;

		if (!space || space->order.phase != ORDER_NONE)
			return true;

		unsigned pages = order_begin(space);
		uint64_t wanted = (uint64_t)(spare.high_pages - outlook);

		sweep(space, (unsigned)MIN(MIN(pages, evictable), wanted));
		order_post(space);
	}
}

void reclaim_mark_cold(struct space *space, struct range range)
{
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES(RESIDENT)) {
		struct entry entry = pagemap_get(&space->map, page);

		entry.use = use_cold(entry.use);
		pagemap_set(&space->map, page, entry);
	}
	space->hand = range.first;
}
