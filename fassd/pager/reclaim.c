#include "fassd/pager/reclaim.h"

#include "fassd/pager/space.h"

/* Each run of neighbours is one system call for the agent, and the space's events wait for all. */
#define MAX_RUNS 8

static void fill_batch(struct space *space, unsigned pages)
{
	const struct batch *batch = &space->batch;
	unsigned runs = 0;
	page_no page;

	while (batch->count < pages && (page = hand_find_victim(space)) != PAGE_NO_END) {
		runs += batch->count == 0 || page != batch->page[batch->count - 1] + 1;
		if (runs > MAX_RUNS)
			return;
		batch_add(space, page);
		hand_pass(space, page);
	}
}

/* Returns the space whose turn it is, or NULL. */
static struct space *next_candidate(struct account *account)
{
	struct member *member = LIST_FIRST(&account->candidates, struct member, candidate_node);

	if (member && !hand_has_turn(member->space)) {
		member = account_rotate(account);
		hand_set_turn(member->space, member->charge.resident / 4 + 1);
	}
	return member ? member->space : NULL;
}

bool reclaim(struct account *account)
{
	const struct pager *pager = account->pager;
	struct watermarks marks = policy_watermarks(account->limit_bytes / pager->page_bytes,
						    pager->pageins.window_pages);

	account_limit_pool(account);
	for (;;) {
		int64_t outlook = account_outlook(account);
		uint64_t evictable = account_evictable(account);

		if (outlook > marks.low_pages)
			return account_room(account) <= marks.low_pages;

		struct space *space = evictable ? next_candidate(account) : NULL;

		if (!space || space->batch.phase != BATCH_NONE)
			return true;

		unsigned pages = batch_begin(space);
		uint64_t wanted = (uint64_t)(marks.high_pages - outlook);

		fill_batch(space, (unsigned)MIN(MIN(pages, evictable), wanted));
		batch_post(space);
	}
}

void reclaim_mark_cold(struct space *space, struct range range)
{
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES(RESIDENT)) {
		struct entry entry = pagemap_get(&space->map, page);

		entry.use = use_cold(entry.use);
		space_set_page(space, page, entry);
	}
	hand_move(space, range.first);
}
