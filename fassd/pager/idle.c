#include "fassd/pager/idle.h"

#include "common/log.h"
#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <unistd.h>

/* How often a round looks whether all spaces are done. */
#define POLL_S 0.1

/* By then, most of what a need for room pushes out is in the pool. */
#define MARK_DELAY_S 5

static void enter(struct pager *pager, enum idle_phase phase)
{
	pager->idle.phase = phase;
	ev_timer_stop(pager->loop, &pager->idle.timer);
	ev_timer_set(&pager->idle.timer,
		     phase == IDLE_TRYING ? POLL_S : (double)pager->config.idle_after_s, 0);
	if (phase != IDLE_RESTING)
		ev_timer_start(pager->loop, &pager->idle.timer);
}

static bool has_candidates(const struct space *space)
{
	return space->map.pages[PAGE_RESIDENT] && space_can_evict(space) &&
	       !(space->idle.is_drained && space->idle.drained_at_faults == space->entry->faults);
}

/* A page that is still out has stayed away for a period, so it is no longer taken to be in use. */
static void reset_ranks(struct space *space)
{
	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(OUT)) {
		struct entry entry = pagemap_get(&space->map, page);

		entry.idle_rank = 0;
		space_set_page(space, page, entry);
	}
}

static void begin_round(struct pager *pager)
{
	bool has_work = pool_stats(pager->pool).pages > 0;

	pool_expire(pager->pool);
	pager->idle.round++;
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		uint64_t processor_ns = process_processor_ns(space->pid);

		reset_ranks(space);
		space->idle.has_slept = processor_ns && processor_ns == space->idle.processor_ns;
		space->idle.is_trying = has_candidates(space);
		space->idle.window = PAGE_NO_END;
		space->idle.eviction = bulk_plan_eviction(space, RANGE_ALL);
		has_work |= space->idle.is_trying;
		work_schedule(space);
	}
	log_debug("idle-after: round %u %s", pager->idle.round,
		  has_work ? "begins" : "has nothing to do");
	enter(pager, has_work ? IDLE_TRYING : IDLE_RESTING);
}

static void end_round_if_done(struct pager *pager)
{
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		if (space->idle.is_trying) {
			enter(pager, IDLE_TRYING);
			return;
		}
		space->idle.processor_ns = process_processor_ns(space->pid);
	}
	pool_mark(pager->pool);
	enter(pager, IDLE_WAITING);
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct pager *pager = CONTAINER_OF(timer, struct pager, idle.timer);

	(void)loop, (void)events;
	if (pager->idle.phase == IDLE_TRYING)
		end_round_if_done(pager);
	else
		begin_round(pager);
}

static void on_marker(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct pager *pager = CONTAINER_OF(timer, struct pager, idle.marker);

	(void)loop, (void)events;
	pool_mark(pager->pool);
	pager->idle.marked_at = pager->work.now;
}

void idle_reset(struct pager *pager)
{
	ev_timer_stop(pager->loop, &pager->idle.marker);
	pager->idle.marked_at = 0;
	ev_set_cb(&pager->idle.timer, on_timer);
	enter(pager, IDLE_RESTING);
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		space->idle.is_trying = false;
		work_schedule(space);
	}
}

void idle_note_need(struct pager *pager)
{
	struct all_idle *idle = &pager->idle;
	uint64_t passed_s = (pager->work.now - idle->marked_at) / SECOND;

	if (!pager->config.idle_is_auto)
		return;
	/* The first comparison only saves the time for the second. */
	if (idle->marked_at && passed_s >= policy_idle_s(100) &&
	    passed_s >= policy_idle_s(pool_allowance_percent(pager->pool))) {
		idle->marked_at = 0;
		pool_expire(pager->pool);
	}
	if (!idle->marked_at && !ev_is_active(&idle->marker)) {
		ev_timer_init(&idle->marker, on_marker, MARK_DELAY_S, 0);
		ev_timer_start(pager->loop, &idle->marker);
	}
}

static bool is_exclusive(struct space *space, page_no page)
{
	struct idle *idle = &space->idle;

	if (idle->window != ROUND_DOWN(page, 64)) {
		int pagemap = process_open(space->pid, "pagemap");

		idle->window = ROUND_DOWN(page, 64);
		idle->exclusive = pagemap < 0 ? 0 : pages_exclusive(pagemap, idle->window);
		if (pagemap >= 0)
			close(pagemap);
	}
	return idle->exclusive >> page % 64 & 1;
}

static bool is_due(struct space *space, page_no page)
{
	uint32_t every = 1U << 2 * pagemap_get(&space->map, page).idle_rank;

	return (space->idle.has_slept || space->pager->idle.round % every == 0) &&
	       is_exclusive(space, page);
}

static bool pool_takes_a_batch(const struct space *space)
{
	/* Twice, for the pool's labels and holes. */
	uint64_t bytes = 2 * space_address(space, channel_pages(space->pager->page_bytes));

	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (account_pool_room_bytes(account) < bytes)
			return false;
	return true;
}

/* Returns false when the trial is over. */
static bool try_more(struct space *space)
{
	struct idle *idle = &space->idle;

	if (idle->has_slept || space->batch.phase != BATCH_NONE || pool_takes_a_batch(space))
		return bulk_evict(space, &idle->eviction, is_due);
	if (pool_outbound_bytes(space->pager->pool) == 0)
		return false;
	/* The last round's pages are still leaving the pool. */
	work_set_timer(space, TIMER_RETRY, 10 * MS);
	return true;
}

void idle_work(struct space *space)
{
	struct pager *pager = space->pager;
	struct idle *idle = &space->idle;

	if (idle->is_trying && !bulk_is_active(space) && !try_more(space)) {
		idle->is_trying = false;
		idle->is_drained = idle->has_slept && idle->eviction.rest.first == PAGE_NO_END;
		idle->drained_at_faults = space->entry->faults;
	}
	if (pager->config.idle_after_s && pager->idle.phase == IDLE_RESTING &&
	    (has_candidates(space) || space->map.pages[PAGE_LEAVING])) {
		pool_mark(pager->pool);
		enter(pager, IDLE_WAITING);
	}
}
