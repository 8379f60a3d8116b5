#include "fassd/pager/intake.h"

#include "fassd/pager/account.h"
#include "fassd/pager/space.h"

#include <string.h>

/* Time enough for the other thread to do a whole order, if it gets a core. */
#define PATIENCE (2 * MS)

/* With room for fewer faults than this, the next order cannot wait. */
#define SCANT_FAULTS 3

static unsigned first_of(uint32_t pages)
{
	return (unsigned)__builtin_ctz(pages);
}

static const char *bytes_at(const struct space *space, unsigned at)
{
	return channel_page(space->agent.channel, at, space->pager->page_bytes);
}

static void start_drafts(struct space *space)
{
	struct intake *intake = &space->intake;

	while (intake->undrafted) {
		unsigned at = first_of(intake->undrafted);
		slot_id kept = pagemap_get(&space->map, space->order.page[at]).slot;

		intake->draft[at] = store_draft(space->pager->store, bytes_at(space, at), kept);
		if (!intake->draft[at])
			return;
		intake->undrafted &= ~(1U << at);
	}
}

void intake_begin(struct space *space, uint32_t taken)
{
	space->intake = (struct intake){.unstored = taken, .undrafted = taken};
	start_drafts(space);
}

/* `draft` may be NULL. */
static slot_id put_bytes(struct pager *pager, const char *bytes, struct draft *draft, slot_id kept,
			 struct store_hint hint)
{
	slot_id slot = draft ? store_put_draft(pager->store, draft, kept, hint) : SLOT_NONE;

	if (slot != SLOT_NONE)
		return slot;
	/* The client could change the channel between the digest and the compression. */
	if (bytes != pager->scratch)
		memcpy(pager->scratch, bytes, pager->page_bytes);
	return store_put(pager->store, pager->scratch, kept, hint);
}

static void put(struct space *space, page_no page, const char *bytes, struct draft *draft)
{
	const struct account *tree = space->member[LEVEL_TREE].account;
	struct entry entry = pagemap_get(&space->map, page);
	struct store_hint hint = {tree ? tree->group : GROUP_DEFAULT, use_is_warm(entry.use)};
	slot_id slot = put_bytes(space->pager, bytes, draft, entry.slot, hint);
	size_t packed_bytes = 0;
	enum store_place place = store_locate(space->pager->store, slot, &packed_bytes);

	pagemap_set(&space->map, page,
		    (struct entry){.state = PAGE_OUT,
				   .slot = slot,
				   .use = use_left(entry.use, space->age, place != STORE_IN_POOL)});
	if (place == STORE_IN_POOL)
		SPACE_FOR_EACH_ACCOUNT(account, space)
			gauge_note_packed(&account->gauge, packed_bytes);
}

static void cross_off(struct intake *intake, unsigned at)
{
	if (intake->draft[at])
		store_drop_draft(intake->draft[at]);
	intake->draft[at] = NULL;
	intake->unstored &= ~(1U << at);
	intake->undrafted &= ~(1U << at);
}

static void store(struct space *space, page_no page, const char *bytes, struct draft *draft)
{
	struct pager *pager = space->pager;

	space->age += (uint32_t)(AGE_TURNOVER / space_present_pages(space)) ?: 1;
	if (bytes_are_zero(bytes, pager->page_bytes)) {
		space_empty_page(space, page);
		pager->stats.pages_zero++;
	} else {
		put(space, page, bytes, draft);
	}
	space->pages_out++;
	pager->stats.pages_out++;
}

void intake_store_scratch(struct space *space, page_no page)
{
	store(space, page, space->pager->scratch, NULL);
}

void intake_store(struct space *space, unsigned at)
{
	store(space, space->order.page[at], bytes_at(space, at), space->intake.draft[at]);
	cross_off(&space->intake, at);
	start_drafts(space);
	space_recount(space);
}

void intake_store_next(struct space *space)
{
	intake_store(space, first_of(space->intake.unstored));
}

static const struct draft *next_draft(const struct intake *intake)
{
	return intake->unstored ? intake->draft[first_of(intake->unstored)] : NULL;
}

static bool is_room_scant(struct space *space)
{
	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (account_room(account) < SCANT_FAULTS * (int64_t)space->pager->window_pages)
			return true;
	return false;
}

void intake_tend(struct space *space)
{
	struct intake *intake = &space->intake;

	intake->is_overdue |= space_take_alarm(space, ALARM_INTAKE);
	while (next_draft(intake) && store_draft_is_ready(next_draft(intake)))
		intake_store_next(space);

	bool is_urgent = intake->is_overdue || is_room_scant(space);

	/* One page between two polls, so that a fault never waits behind a whole order. */
	if (intake->unstored && (is_urgent || !next_draft(intake)))
		intake_store_next(space);
	if (!intake->unstored)
		return;
	if (is_urgent) {
		space_touch_later(space);
		return;
	}
	/* The loop may sleep, which on one core lets the program run between two pages. */
	list_add(&space->pager->storing_spaces, &space->storing_node);
	space_set_alarm(space, ALARM_INTAKE, PATIENCE);
}

void intake_end(struct space *space)
{
	while (space->intake.unstored)
		cross_off(&space->intake, first_of(space->intake.unstored));
	list_remove(&space->storing_node);
	space->alarm[ALARM_INTAKE] = 0;
}
