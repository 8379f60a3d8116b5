#include "fassd/pager/work.h"

#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/clock.h"
#include "fassd/pager/space.h"

#include <sched.h>

/*
 * EAGAIN lasts until the thread whose event was just read has had a turn on a processor. That is
 * so short that polling for it is faster than sleeping.
 */
#define MAX_QUICK_RETRIES 64

static void on_timer(struct ev_loop *loop, ev_timer *watcher, int events)
{
	struct space *space = CONTAINER_OF(watcher, struct space, work.watcher);

	(void)loop, (void)events;
	space->work.armed_for = 0;
	work_schedule(space);
}

static void arm_earliest_timer(struct pager *pager, struct space_work *work)
{
	uint64_t next = 0;

	for (size_t timer = 0; timer < TIMERS; timer++)
		if (work->expires_at[timer] && (!next || work->expires_at[timer] < next))
			next = work->expires_at[timer];
	if (next == work->armed_for)
		return;
	work->armed_for = next;
	ev_timer_stop(pager->loop, &work->watcher);
	ev_timer_init(&work->watcher, on_timer, (double)(next - MIN(next, pager->work.now)) / 1e9,
		      0);
	if (next)
		ev_timer_start(pager->loop, &work->watcher);
}

/* Returns false if nothing is scheduled. */
static bool run_next(struct pager *pager)
{
	struct workqueue *queue = &pager->work;
	struct space *space = LIST_FIRST(&queue->spaces, struct space, work.node);
	struct account *account = LIST_FIRST(&queue->accounts, struct account, work.node);

	if (space) {
		list_remove(&space->work.node);
		queue->current = space;
		queue->run_space(space);
		if (queue->current)
			arm_earliest_timer(pager, &space->work);
		queue->current = NULL;
	} else if (account) {
		list_remove(&account->work.node);
		if (queue->run_account(account))
			list_add(&queue->short_accounts, &account->work.short_node);
		else
			list_remove(&account->work.short_node);
	}
	return space || account;
}

static void before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct pager *pager = CONTAINER_OF(watcher, struct pager, work.before_sleep);

	(void)events;
	while (run_next(pager))
		;
	descriptors_restock(&pager->descriptors);
	if (list_is_empty(&pager->work.deferred))
		ev_idle_stop(loop, &pager->work.stay_awake);
	else
		ev_idle_start(loop, &pager->work.stay_awake);
	call_timeout_rest();
}

static void after_sleep(struct ev_loop *loop, ev_check *watcher, int events)
{
	struct workqueue *queue = CONTAINER_OF(watcher, struct workqueue, after_sleep);

	(void)loop, (void)events;
	queue->now = clock_ns();
	list_take_all(&queue->spaces, &queue->deferred);
}

/* libev does not sleep while an idle watcher is active, and that is all this one is for. */
static void do_nothing(struct ev_loop *loop, ev_idle *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

void work_start(struct pager *pager, void (*run_space)(struct space *space),
		bool (*run_account)(struct account *account))
{
	struct workqueue *queue = &pager->work;

	*queue = (struct workqueue){
		.now = clock_ns(), .run_space = run_space, .run_account = run_account};
	list_init(&queue->spaces);
	list_init(&queue->deferred);
	list_init(&queue->accounts);
	list_init(&queue->short_accounts);
	ev_prepare_init(&queue->before_sleep, before_sleep);
	ev_set_priority(&queue->before_sleep, EV_MAXPRI);
	ev_prepare_start(pager->loop, &queue->before_sleep);
	ev_check_init(&queue->after_sleep, after_sleep);
	ev_set_priority(&queue->after_sleep, EV_MAXPRI);
	ev_check_start(pager->loop, &queue->after_sleep);
	ev_idle_init(&queue->stay_awake, do_nothing);
}

void work_stop(struct pager *pager)
{
	ev_prepare_stop(pager->loop, &pager->work.before_sleep);
	ev_check_stop(pager->loop, &pager->work.after_sleep);
	ev_idle_stop(pager->loop, &pager->work.stay_awake);
}

uint64_t work_read_clock(struct pager *pager)
{
	return pager->work.now = clock_ns();
}

void work_schedule(struct space *space)
{
	list_remove(&space->work.node);
	list_add(&space->pager->work.spaces, &space->work.node);
}

void work_defer(struct space *space)
{
	list_add(&space->pager->work.deferred, &space->work.node);
}

void work_retry(struct space *space)
{
	if (space->work.retries < MAX_QUICK_RETRIES) {
		if (++space->work.retries > MAX_QUICK_RETRIES / 8)
			sched_yield();
		work_defer(space);
	} else {
		work_set_timer(space, TIMER_RETRY, MS);
	}
}

bool work_is_retrying(const struct space *space)
{
	return space->work.retries >= MAX_QUICK_RETRIES;
}

void work_note_progress(struct space *space)
{
	space->work.retries = 0;
}

void work_set_timer(struct space *space, enum work_timer timer, uint64_t delay)
{
	uint64_t at = space->pager->work.now + delay;

	if (work_timer_is_pending(space, timer) && space->work.expires_at[timer] <= at)
		return;
	space->work.expires_at[timer] = at;
	/* libev learns of the time only at the end of the space's work. */
	if (space != space->pager->work.current)
		work_schedule(space);
}

void work_cancel_timer(struct space *space, enum work_timer timer)
{
	space->work.expires_at[timer] = 0;
}

bool work_timer_is_pending(const struct space *space, enum work_timer timer)
{
	return space->work.expires_at[timer];
}

bool work_take_timer(struct space *space, enum work_timer timer)
{
	bool has_expired = work_timer_is_pending(space, timer) &&
			   space->work.expires_at[timer] <= space->pager->work.now;

	if (has_expired)
		work_cancel_timer(space, timer);
	return has_expired;
}

void work_schedule_account(struct account *account)
{
	list_add(&account->pager->work.accounts, &account->work.node);
}

void work_schedule_short_accounts(struct pager *pager)
{
	LIST_FOR_EACH(account, &pager->work.short_accounts, struct account, work.short_node)
		work_schedule_account(account);
}

void work_cancel(struct space *space)
{
	list_remove(&space->work.node);
	ev_timer_stop(space->pager->loop, &space->work.watcher);
	if (space == space->pager->work.current)
		space->pager->work.current = NULL;
}

void work_cancel_account(struct account *account)
{
	list_remove(&account->work.node);
	list_remove(&account->work.short_node);
}
