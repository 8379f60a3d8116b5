#include "fassd/pager/hand.h"

#include "fassd/pager/space.h"

/* A space with a slow agent cannot keep the turn for longer. */
#define MAX_TURN_TIME (50 * MS)

void hand_set_turn(struct space *space, uint64_t pages)
{
	space->hand.turn_pages = pages;
	space->hand.turn_ends_at = space->pager->work.now + MAX_TURN_TIME;
}

bool hand_has_turn(const struct space *space)
{
	return space->hand.turn_pages && space->pager->work.now < space->hand.turn_ends_at;
}

page_no hand_find_victim(struct space *space)
{
	while (space->hand.turn_pages && space->map.pages[PAGE_RESIDENT]) {
		struct range rest = {space->hand.page, PAGE_NO_END};
		page_no page = pagemap_next(&space->map, rest, PAGES(RESIDENT));

		if (page == PAGE_NO_END)
			page = pagemap_next(&space->map, RANGE_ALL, PAGES(RESIDENT));

		struct entry entry = pagemap_get(&space->map, page);

		if (!use_take_credit(&entry.use))
			return page;
		space_set_page(space, page, entry);
		hand_pass(space, page);
	}
	return PAGE_NO_END;
}

void hand_pass(struct space *space, page_no page)
{
	space->hand.page = page + 1;
	space->hand.turn_pages--;
}

void hand_move(struct space *space, page_no page)
{
	space->hand.page = page;
}
