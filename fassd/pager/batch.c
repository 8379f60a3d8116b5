#include "fassd/pager/batch.h"

#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <errno.h>

/* How long a batch stays in each degree of delay. An agent usually answers within 1 ms. */
static const uint64_t patience[] = {
	[DELAY_NONE] = 5 * MS,
	[DELAY_SLOW] = 250 * MS,
	[DELAY_LATE] = 2000 * MS,
};

/*
 * Batches fail while a program keeps changing its mappings. After a few failures in a row, each
 * further one doubles the pause before the next batch. From MAX_FAILURES on, which takes a quarter
 * second, the space's pages count as stuck during the pause.
 */
#define FREE_FAILURES 4
#define MAX_FAILURES 12
#define MAX_BACKOFF_SHIFT 8

/* Nothing reports that a page was unlocked or unpinned, so it is tried again ever less often. */
#define MIN_UNEVICTABLE_MS 250
#define MAX_UNEVICTABLE_MS 64000

/* The channel is emptied at most this often, since the next batch must fault its pages in again. */
#define CHANNEL_KEEP_TIME SECOND

static void note_failure(struct space *space)
{
	unsigned failures = ++space->batch.failures;

	hand_set_turn(space, 0);
	if (failures < FREE_FAILURES)
		return;
	work_set_timer(space, TIMER_BACKOFF,
		       MS << MIN(failures - FREE_FAILURES, MAX_BACKOFF_SHIFT));
	space_set_flags(space, SPACE_SLOW | (failures >= MAX_FAILURES ? SPACE_STALLED : 0), true);
}

unsigned batch_begin(struct space *space)
{
	struct pager *pager = space->pager;
	unsigned pages = (unsigned)channel_pages(pager->page_bytes);

	space->batch.count = 0;
	/* Once the agent has taken a page there is no way back, so the pool must not refuse it. */
	if (space->events.backlog.count == 0 && layout_verify(space) &&
	    pool_reserve(pager->pool, (size_t)pager->batches.pages + pages) == 0)
		return pages;
	note_failure(space);
	return 0;
}

void batch_add(struct space *space, page_no page)
{
	bool is_kept = ranges_overlap(&space->layout.kept, range_of(page));

	space_mark_page(space, page, is_kept ? PAGE_UNEVICTABLE : PAGE_LEAVING);
	if (!is_kept)
		space->batch.page[space->batch.count++] = page;
}

void batch_post(struct space *space)
{
	struct batch *batch = &space->batch;
	struct channel *channel = space->agent.channel;

	if (batch->count == 0)
		return;
	batch->phase = BATCH_OUT;
	batch->rescued = 0;
	space->pager->batches.pages += batch->count;
	space->pager->method->begin(space);
	space->entry->batch_count = batch->count;
	memcpy(space->entry->batch_page, batch->page, batch->count * sizeof(*batch->page));
	VAULT_STORE(space->pager->vault, space->entry->batch_phase, BATCH_OUT);
	for (unsigned at = 0; at < batch->count; at++)
		channel->address[at] = space_address(space, batch->page[at]);
	memset(channel->result, CHANNEL_AGAIN, sizeof(channel->result));
	channel->count = batch->count;
	channel->marked = 0;
	channel->disturbed = false;
	channel->state = CHANNEL_POSTED;
	agent_notify(space);
	work_set_timer(space, TIMER_BATCH, patience[DELAY_NONE]);
}

/* The agent has no more to do with the batch. `phase` is BATCH_BACK or BATCH_NONE. */
static void take_back(struct space *space, enum batch_phase phase)
{
	space->batch.phase = phase;
	VAULT_STORE(space->pager->vault, space->entry->batch_phase, phase);
	space->batch.delay = DELAY_NONE;
	space_set_flags(space, SPACE_SLOW | SPACE_STALLED, false);
	work_cancel_timer(space, TIMER_BATCH);
	if (phase == BATCH_NONE) {
		pageout_end(space);
		space->pager->batches.pages -= space->batch.count;
		space->agent.channel->state = CHANNEL_IDLE;
		work_set_timer(space, TIMER_CHANNEL, CHANNEL_KEEP_TIME);
	}
	work_schedule(space);
}

/* Ends a batch that has no answer. Its pages become PAGE_RESIDENT or PAGE_LOST. */
static void abandon(struct space *space, enum page_state state)
{
	for (unsigned at = 0; at < space->batch.count; at++) {
		if (space->batch.rescued & 1U << at)
			continue;
		if (state == PAGE_LOST)
			space_drop_page(space, space->batch.page[at], state);
		else
			space_mark_page(space, space->batch.page[at], state);
	}
	take_back(space, BATCH_NONE);
	note_failure(space);
}

static void note_unevictable(struct space *space, page_no page)
{
	uint32_t *ms = &space->batch.unevictable_ms;

	space_mark_page(space, page, PAGE_UNEVICTABLE);
	if (work_timer_is_pending(space, TIMER_UNEVICTABLE))
		return;
	*ms = MIN(MAX(2 * *ms, MIN_UNEVICTABLE_MS), MAX_UNEVICTABLE_MS);
	work_set_timer(space, TIMER_UNEVICTABLE, *ms * MS);
}

/*
 * The kernel gives the same error for a page that fork() has shared and for one that is pinned. The
 * agent is making the page its own now, so the next batch asks for it again. If that fails too,
 * the page is pinned.
 */
static void note_shared(struct space *space, page_no page)
{
	struct entry entry = pagemap_get(&space->map, page);

	entry.state = PAGE_RESIDENT;
	entry.was_shared = !entry.was_shared;
	space_set_page(space, page, entry);
	if (entry.was_shared)
		hand_move(space, MIN(space->hand.page, page));
	else
		note_unevictable(space, page);
}

static void take_answer(struct space *space)
{
	struct batch *batch = &space->batch;
	uint8_t result[CHANNEL_MAX_PAGES];
	uint32_t taken = 0;
	bool is_fruitful = batch->rescued;

	/* The client can still write to the channel, so each result is read only once. */
	memcpy(result, space->agent.channel->result, sizeof(result));
	for (unsigned at = 0; at < batch->count; at++) {
		if (batch->rescued & 1U << at)
			continue;
		if (result[at] == CHANNEL_TAKEN)
			taken |= 1U << at;
		else if (result[at] == CHANNEL_HOLE)
			space_discard(space, range_of(batch->page[at]));
		else if (result[at] == CHANNEL_SHARED)
			note_shared(space, batch->page[at]);
		else if (result[at] == CHANNEL_REFUSED)
			note_unevictable(space, batch->page[at]);
		else
			space_mark_page(space, batch->page[at], PAGE_RESIDENT);
		is_fruitful |= result[at] >= CHANNEL_TAKEN && result[at] <= CHANNEL_REFUSED;
	}
	if (taken & space->entry->method.suspect)
		space_break(space,
			    "an unmap raced with an eviction, which may have taken a page of "
			    "another mapping");
	/* A fork or an mremap between a page's move and its marker has left the marker behind. */
	pageout_begin(space, taken, space->events.backlog.count ? 0 : space->agent.channel->marked);
	take_back(space, taken ? BATCH_BACK : BATCH_NONE);
	if (is_fruitful)
		batch->failures = 0;
	else
		note_failure(space);
}

static void follow_agent(struct space *space)
{
	if (space->batch.phase == BATCH_OUT && space->agent.channel->state == CHANNEL_ANSWERED)
		take_answer(space);
	space->pager->method->follow(space);
}

static void end_if_stored(struct space *space)
{
	if (space->batch.phase == BATCH_BACK && !space->pageout.unstored)
		take_back(space, BATCH_NONE);
}

bool batch_store_next(struct space *space)
{
	if (space->batch.phase != BATCH_BACK)
		return false;
	pageout_store_next(space);
	end_if_stored(space);
	return true;
}

static void store_all(struct space *space)
{
	while (batch_store_next(space))
		;
}

static void note_delay(struct space *space)
{
	struct batch *batch = &space->batch;

	/* A tracer stops the agent at each of its calls, and may be waiting for a page itself. */
	batch->delay = process_is_traced(space->pid) ? DELAY_ABANDONED : batch->delay + 1;
	space_set_flags(space, SPACE_SLOW | (batch->delay >= DELAY_LATE ? SPACE_STALLED : 0), true);
	if (batch->delay < DELAY_ABANDONED)
		work_set_timer(space, TIMER_BATCH, patience[batch->delay]);
	space->pager->method->follow(space);
}

void batch_work(struct space *space, bool is_urgent)
{
	follow_agent(space);
	if (work_take_timer(space, TIMER_BATCH))
		note_delay(space);
	if (work_take_timer(space, TIMER_CHANNEL) && space->batch.phase == BATCH_NONE)
		agent_notify(space);
	/* No batch is posted during a pause, so these flags cannot be a late batch's. */
	if (work_take_timer(space, TIMER_BACKOFF))
		space_set_flags(space, SPACE_SLOW | SPACE_STALLED, false);
	if (work_take_timer(space, TIMER_UNEVICTABLE))
		PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(UNEVICTABLE))
			space_mark_page(space, page, PAGE_RESIDENT);
	SPACE_FOR_EACH_ACCOUNT(account, space)
		is_urgent |= !list_is_empty(&account->waiting);
	if (is_urgent)
		store_all(space);
	else if (space->batch.phase == BATCH_BACK)
		pageout_work(space);
	end_if_stored(space);
}

/* Returns false if the agent is at work. It claims a batch by the same compare-and-swap. */
static bool try_suspend(struct space *space)
{
	uint32_t posted = CHANNEL_POSTED;

	if (space->batch.phase == BATCH_OUT &&
	    atomic_compare_exchange_strong(&space->agent.channel->state, &posted,
					   CHANNEL_SUSPENDED))
		space->batch.phase = BATCH_SUSPENDED;
	follow_agent(space);
	return space->batch.phase != BATCH_OUT;
}

static bool try_withdraw(struct space *space)
{
	bool is_ours = try_suspend(space);

	if (space->batch.phase == BATCH_SUSPENDED)
		abandon(space, PAGE_RESIDENT);
	return is_ours;
}

bool batch_recall(struct space *space, page_no page)
{
	if (!try_withdraw(space))
		return false;
	for (unsigned at = 0; at < space->batch.count; at++)
		if (space->batch.page[at] == page && (space->pageout.unstored & 1U << at))
			pageout_store(space, at);
	end_if_stored(space);
	return true;
}

void batch_cross_off(struct space *space, unsigned at)
{
	space->batch.rescued |= 1U << at;
	if (pagemap_get(&space->map, space->batch.page[at]).state == PAGE_LEAVING)
		space_mark_page(space, space->batch.page[at], PAGE_RESIDENT);
}

bool batch_end(struct space *space)
{
	if (!try_withdraw(space))
		return false;
	store_all(space);
	return true;
}

void batch_drop_agent(struct space *space)
{
	/* The pages of a process that has exited are needed only by a fork still in the backlog. */
	bool is_needed = space->state != SPACE_GONE || space->events.backlog.count;

	if (space->batch.phase == BATCH_BACK && !is_needed)
		take_back(space, BATCH_NONE);
	else if (!batch_end(space))
		abandon(space, PAGE_LOST);
	agent_close(space);
}

size_t batch_channel_bytes(const struct space *space)
{
	const size_t page_bytes = space->pager->page_bytes;

	if (!space->agent.channel)
		return 0;
	return space->batch.phase != BATCH_NONE || work_timer_is_pending(space, TIMER_CHANNEL)
		       ? channel_bytes(page_bytes)
		       : page_bytes;
}

void batch_restore(struct space *space)
{
	struct pager *pager = space->pager;
	struct batch *batch = &space->batch;
	struct channel *channel = space->agent.channel;

	if (space->map.pages[PAGE_UNEVICTABLE])
		work_set_timer(space, TIMER_UNEVICTABLE, MIN_UNEVICTABLE_MS * MS);
	if (channel)
		work_set_timer(space, TIMER_CHANNEL, CHANNEL_KEEP_TIME);
	if (!channel || space->entry->batch_phase == BATCH_NONE) {
		PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(LEAVING))
			space_mark_page(space, page, PAGE_RESIDENT);
		if (channel)
			channel->state = CHANNEL_IDLE;
		return;
	}
	batch->phase = BATCH_OUT;
	batch->count = MIN(space->entry->batch_count, CHANNEL_MAX_PAGES);
	memcpy(batch->page, space->entry->batch_page, sizeof(batch->page));
	for (unsigned at = 0; at < batch->count; at++)
		if (pagemap_get(&space->map, batch->page[at]).state != PAGE_LEAVING)
			batch->rescued |= 1U << at;
	pager->batches.pages += batch->count;
	work_set_timer(space, TIMER_BATCH, patience[DELAY_NONE]);

	/* An answer is not taken yet if it came after events that have still to be absorbed. */
	uint32_t state = CHANNEL_POSTED;

	if (atomic_compare_exchange_strong(&channel->state, &state, CHANNEL_SUSPENDED) ||
	    state < CHANNEL_CLAIMED)
		abandon(space, PAGE_RESIDENT);
	else if (space->entry->batch_phase == BATCH_BACK)
		take_answer(space);
}

size_t batch_suspend(struct space *space, size_t wanted)
{
	return try_suspend(space) ? wanted : space->pager->method->limit_read(space, wanted);
}

void batch_resume(struct space *space, bool had_events)
{
	if (had_events && space->batch.phase == BATCH_OUT) {
		space->agent.channel->disturbed = true;
	} else if (had_events) {
		batch_end(space);
	} else if (space->batch.phase == BATCH_SUSPENDED) {
		space->batch.phase = BATCH_OUT;
		/* An agent that woke up meanwhile has gone back to sleep. */
		if (atomic_exchange(&space->agent.channel->state, CHANNEL_POSTED) == CHANNEL_MISSED)
			agent_notify(space);
	}
}

bool batch_absorb(struct space *space, const struct event *event)
{
	uint32_t pages = 0;

	if (space->batch.phase != BATCH_OUT || event->kind == EVENT_FORK)
		return false;
	for (unsigned at = 0; at < space->batch.count; at++)
		pages |= (uint32_t)range_has(event->range, space->batch.page[at]) << at;
	return space->pager->method->absorb(space, event, pages);
}
