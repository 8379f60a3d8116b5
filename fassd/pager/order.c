#include "fassd/pager/order.h"

#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/intake.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <string.h>

/* How long an order stays in each degree of delay. An agent answers within a millisecond. */
static const uint64_t patience[] = {
	[DELAY_NONE] = 5 * MS,
	[DELAY_SLOW] = 250 * MS,
	[DELAY_LATE] = 2000 * MS,
};

/* Orders that may fail in a row before the next has to wait, twice as long each time. */
#define FREE_FAILURES 4
#define MAX_PAUSE_SHIFT 8

#define MIN_HOLD_MS 250
#define MAX_HOLD_MS 64000

static bool is_by_remap(const struct space *space)
{
	return space->pager->config.evict == WIRE_EVICT_REMAP;
}

static void note_failure(struct space *space)
{
	unsigned failures = ++space->order.failures;

	if (failures >= FREE_FAILURES)
		space_set_alarm(space, ALARM_GIVE,
				MS << MIN(failures - FREE_FAILURES, MAX_PAUSE_SHIFT));
	space->turn_pages = 0;
	space_recount(space);
}

unsigned order_begin(struct space *space)
{
	struct pager *pager = space->pager;
	unsigned pages = (unsigned)channel_pages(pager->page_bytes);

	space->order.count = 0;
	if (space->backlog.count == 0 && layout_verify(space) &&
	    store_reserve(pager->store, (size_t)pager->ordered_pages + pages) == 0)
		return pages;
	note_failure(space);
	return 0;
}

static void set_state(struct space *space, page_no page, enum page_state state)
{
	struct entry entry = pagemap_get(&space->map, page);

	entry.state = state;
	pagemap_set(&space->map, page, entry);
}

void order_add(struct space *space, page_no page)
{
	if (ranges_overlap(&space->kept, (struct range){page, page + 1})) {
		set_state(space, page, PAGE_HELD);
		space_recount(space);
		return;
	}
	set_state(space, page, PAGE_LEAVING);
	space->order.page[space->order.count++] = page;
}

void order_post(struct space *space)
{
	struct order *order = &space->order;
	struct channel *channel = space->agent.channel;

	if (order->count == 0)
		return;
	order->phase = ORDER_OUT;
	/* With remap, the event that a registered page raises clears it. */
	order->suspect = is_by_remap(space) ? UINT32_MAX : 0;
	order->rescued = 0;
	order->is_undone = false;
	space->pager->ordered_pages += order->count;
	space_recount(space);
	for (unsigned at = 0; at < order->count; at++)
		channel->address[at] = space_address(space, order->page[at]);
	memset(channel->result, CHANNEL_AGAIN, sizeof(channel->result));
	channel->count = order->count;
	channel->disturbed = false;
	channel->state = CHANNEL_POSTED;
	agent_nudge(space);
	space_set_alarm(space, ALARM_ORDER, patience[DELAY_NONE]);
}

static void take_back(struct space *space, enum order_phase phase)
{
	space->order.phase = phase;
	space->order.delay = DELAY_NONE;
	space->alarm[ALARM_ORDER] = 0;
	space->awaits_answer = false;
	if (phase == ORDER_NONE) {
		intake_end(space);
		space->pager->ordered_pages -= space->order.count;
		space->agent.channel->state = CHANNEL_IDLE;
	}
	space_recount(space);
	space_touch(space);
}

static void abandon(struct space *space, enum page_state state)
{
	for (unsigned at = 0; at < space->order.count; at++) {
		page_no page = space->order.page[at];

		if (space->order.rescued & 1U << at)
			continue;
		if (state == PAGE_LOST)
			space_forget_page(space, page);
		set_state(space, page, state);
	}
	take_back(space, ORDER_NONE);
	note_failure(space);
}

static void hold(struct space *space, page_no page)
{
	set_state(space, page, PAGE_HELD);
	if (space->alarm[ALARM_HOLD])
		return;
	space->hold_ms = MIN(MAX(2 * space->hold_ms, MIN_HOLD_MS), MAX_HOLD_MS);
	space_set_alarm(space, ALARM_HOLD, space->hold_ms * MS);
}

static void note_shared(struct space *space, page_no page)
{
	struct entry entry = pagemap_get(&space->map, page);

	entry.state = PAGE_RESIDENT;
	entry.was_shared = !entry.was_shared;
	pagemap_set(&space->map, page, entry);
	/* The agent is making the page its own, which may copy it: ask again next. */
	if (entry.was_shared)
		space->hand = MIN(space->hand, page);
	else
		hold(space, page);
}

static void collect(struct space *space)
{
	struct order *order = &space->order;
	uint8_t result[CHANNEL_MAX_PAGES];
	uint32_t taken = 0;
	bool is_fruitful = order->rescued;

	memcpy(result, space->agent.channel->result, sizeof(result));
	for (unsigned at = 0; at < order->count; at++) {
		if (order->rescued & 1U << at)
			continue;
		if (result[at] == CHANNEL_TAKEN)
			taken |= 1U << at;
		else if (result[at] == CHANNEL_HOLE)
			space_empty_page(space, order->page[at]);
		else if (result[at] == CHANNEL_SHARED)
			note_shared(space, order->page[at]);
		else if (result[at] == CHANNEL_REFUSED)
			hold(space, order->page[at]);
		else
			set_state(space, order->page[at], PAGE_RESIDENT);
		is_fruitful |= result[at] >= CHANNEL_TAKEN && result[at] <= CHANNEL_REFUSED;
	}
	if (taken & order->suspect)
		space_break(space,
			    "an unmap raced with an eviction, which may have taken a page of "
			    "another mapping");
	intake_begin(space, taken);
	take_back(space, taken ? ORDER_BACK : ORDER_NONE);
	if (is_fruitful)
		order->failures = 0;
	else
		note_failure(space);
}

static void end_if_stored(struct space *space)
{
	if (space->order.phase == ORDER_BACK && !space->intake.unstored)
		take_back(space, ORDER_NONE);
}

bool order_store_next(struct space *space)
{
	if (space->order.phase != ORDER_BACK)
		return false;
	intake_store_next(space);
	end_if_stored(space);
	return true;
}

static void store_all(struct space *space)
{
	while (order_store_next(space))
		;
}

/* See take_subject_to_verdict() in the agent. */
static void give_verdict(struct space *space)
{
	space->is_pinned = space->is_pinned || process_may_pin(space->pid);
	space->order.is_undone = space->is_pinned;
	/* The program may have these pages again, and the agent must not put the old ones back. */
	for (unsigned at = 0; at < space->order.count; at++)
		if (space->order.rescued & 1U << at)
			space->agent.channel->result[at] = CHANNEL_AGAIN;
	space->agent.channel->state = space->is_pinned ? CHANNEL_UNDO : CHANNEL_KEEP;
	agent_nudge(space);
}

static void follow_agent(struct space *space)
{
	uint32_t state = space->order.phase == ORDER_OUT ? space->agent.channel->state : 0;

	if (state == CHANNEL_ANSWERED)
		collect(space);
	else if (state == CHANNEL_MOVED && is_by_remap(space))
		give_verdict(space);
}

static bool is_awaited(struct space *space)
{
	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (!list_is_empty(&account->waiting))
			return true;
	return space->errand.kind != ERRAND_NONE;
}

static void release_held_pages(struct space *space)
{
	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(HELD))
		set_state(space, page, PAGE_RESIDENT);
}

/*
 * A late agent may have been stopped with its process, and the other threads cannot follow it until
 * their events are read. Those pile up in the backlog, which must not overflow.
 */
static bool may_pass_agent(const struct space *space)
{
	return space->order.delay >= DELAY_LATE && space->backlog.count < BACKLOG_MAX / 2;
}

static void note_delay(struct space *space)
{
	struct order *order = &space->order;

	/* A tracer stops the agent at each of its calls, and may be waiting for a page itself. */
	order->delay = process_is_traced(space->pid) ? DELAY_ABANDONED : order->delay + 1;
	if (order->delay < DELAY_ABANDONED)
		space_set_alarm(space, ALARM_ORDER, patience[order->delay]);
}

void order_tend(struct space *space)
{
	struct order *order = &space->order;

	follow_agent(space);
	if (space_take_alarm(space, ALARM_ORDER))
		note_delay(space);
	if (may_pass_agent(space))
		space->awaits_answer = false;
	space_take_alarm(space, ALARM_GIVE);
	if (space_take_alarm(space, ALARM_HOLD))
		release_held_pages(space);
	if (order->phase != ORDER_BACK)
		return;
	if (is_awaited(space))
		store_all(space);
	else
		intake_tend(space);
	end_if_stored(space);
}

static bool try_suspend(struct space *space)
{
	uint32_t posted = CHANNEL_POSTED;

	if (space->order.phase == ORDER_OUT &&
	    atomic_compare_exchange_strong(&space->agent.channel->state, &posted,
					   CHANNEL_SUSPENDED))
		space->order.phase = ORDER_SUSPENDED;
	follow_agent(space);
	return space->order.phase != ORDER_OUT;
}

static bool try_withdraw(struct space *space)
{
	bool is_ours = try_suspend(space);

	if (space->order.phase == ORDER_SUSPENDED)
		abandon(space, PAGE_RESIDENT);
	return is_ours;
}

bool order_recall(struct space *space, page_no page)
{
	const struct order *order = &space->order;

	if (!try_withdraw(space))
		return false;
	for (unsigned at = 0; at < order->count; at++)
		if (order->page[at] == page && (space->intake.unstored & 1U << at))
			intake_store(space, at);
	end_if_stored(space);
	return true;
}

void order_cross_off(struct space *space, unsigned at)
{
	page_no page = space->order.page[at];

	space->order.rescued |= 1U << at;
	if (pagemap_get(&space->map, page).state == PAGE_LEAVING)
		set_state(space, page, PAGE_RESIDENT);
	space_recount(space);
}

bool order_end(struct space *space)
{
	if (!try_withdraw(space))
		return false;
	store_all(space);
	return true;
}

void order_drop_agent(struct space *space)
{
	/* The pages of an ended process are needed only by a fork that is yet to be seen. */
	bool is_needed = space->health != SPACE_GONE || space->backlog.count;

	if (space->order.phase == ORDER_BACK && !is_needed)
		take_back(space, ORDER_NONE);
	else if (!order_end(space))
		abandon(space, PAGE_LOST);
	agent_close(space);
	space_recount(space);
}

size_t order_suspend(struct space *space, size_t wanted)
{
	struct order *order = &space->order;

	/* With remap the agent waits for its own events to be read. */
	if (try_suspend(space) || is_by_remap(space))
		return wanted;
	if (may_pass_agent(space)) {
		order->safe = UINT32_MAX;
		if (agent_disarm(space))
			return wanted;
		space_set_alarm(space, ALARM_LISTEN, patience[DELAY_SLOW]);
		return 0;
	}
	/*
	 * If there is a message, and after that no event is on its way, then the first message is a
	 * fault. Only a signal can take that away; order_absorb() covers an event in its place.
	 */
	if (!uffd_is_readable(space->uffd))
		return 0;
	space->awaits_answer = space_probe(space) < 0;
	order->safe = 0;
	for (unsigned at = 0; at < order->count; at++)
		order->safe |= (uint32_t)(space->agent.channel->result[at] == CHANNEL_TAKEN) << at;
	return !space->awaits_answer;
}

void order_resume(struct space *space, bool had_events)
{
	if (had_events && space->order.phase == ORDER_OUT) {
		space->agent.channel->disturbed = true;
	} else if (had_events) {
		order_end(space);
	} else if (space->order.phase == ORDER_SUSPENDED) {
		space->order.phase = ORDER_OUT;
		if (atomic_exchange(&space->agent.channel->state, CHANNEL_POSTED) == CHANNEL_MISSED)
			agent_nudge(space);
	}
}

static uint32_t ordered_within(const struct order *order, struct range range)
{
	uint32_t pages = 0;

	for (unsigned at = 0; at < order->count; at++)
		pages |= (uint32_t)range_has(range, order->page[at]) << at;
	return pages;
}

bool order_absorb(struct space *space, const struct event *event)
{
	struct order *order = &space->order;
	struct range staging = agent_staging(space);

	if (order->phase != ORDER_OUT || event->kind == EVENT_FORK)
		return false;

	uint32_t touched = ordered_within(order, event->range);

	if (!is_by_remap(space)) {
		if (event->kind != EVENT_REMOVE)
			order->suspect |= touched & ~order->safe;
		return false;
	}
	if (event->kind == EVENT_REMAP && range_has(staging, event->to)) {
		order->suspect &= ~touched;
		return true;
	}
	/* Putting a page back unmaps its empty place, then remaps it from the staging area. */
	return range_has(staging, event->range.first) ||
	       (order->is_undone && event->kind == EVENT_UNMAP && touched &&
		event->range.end == event->range.first + 1);
}
