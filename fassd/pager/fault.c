#include "fassd/pager/fault.h"

#include "common/log.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/obstacle.h"
#include "fassd/pager/order.h"
#include "fassd/pager/space.h"
#include "fassd/pager/window.h"

#include <errno.h>
#include <inttypes.h>

/* Room for this many of the largest fills is more than eviction keeps free. */
#define PLENTY 4

static void wake(const struct fault *fault)
{
	const struct space *space = fault->space;

	uffd_wake(space->uffd, space_address(space, fault->page), space->pager->page_bytes);
}

/* What to do after a call that was to fill the fault's page. */
static enum wait conclude(struct fault *fault, int64_t status)
{
	struct space *space = fault->space;

	switch (status) {
	case -EAGAIN:
		space_retry(space);
		return WAIT_SPACE;
	case -ENOMEM:
		space_set_alarm(space, ALARM_RETRY, 10 * MS);
		return WAIT_SPACE;
	case -ESRCH:
		space_mark_gone(space);
		return WAIT_NONE;
	default:
		/* The page is there, or its mapping is not: the thread will see which. */
		if (status < 0)
			wake(fault);
		space->spins = 0;
		return WAIT_NONE;
	}
}

static enum wait fill_from(struct fault *fault, const void *page)
{
	const struct space *space = fault->space;

	return conclude(fault, uffd_copy(space->uffd, space_address(space, fault->page), page,
					 space->pager->page_bytes));
}

static enum wait serve_beacon(struct fault *fault)
{
	struct space *space = fault->space;

	return fill_from(fault, window_of_token(space));
}

static enum wait serve_lost(struct fault *fault)
{
	struct space *space = fault->space;
	uint64_t address = space_address(space, fault->page);
	int status = space->health == SPACE_BROKEN
			     ? -EINVAL
			     : uffd_poison(space->uffd, address, space->pager->page_bytes);

	if (status != 0 && status != -EINVAL)
		return conclude(fault, status);
	if (!space->alarm[ALARM_KILL])
		log_error("pid %d touched address 0x%" PRIx64
			  ", whose page is lost: sending SIGBUS",
			  space_find_pid(space), address);
	/* Without poison the thread is left waiting, for the signal. */
	if (status < 0)
		space_stop(space);
	return WAIT_NONE;
}

/* How many pages may come in. With none, `full` is the account to wait in. */
static uint64_t find_room(struct fault *fault, struct account **full)
{
	struct space *space = fault->space;
	bool must_go_on = fault->has_room || fault->origin == ORIGIN_AGENT;
	int64_t least = INT64_MAX;

	if (space->errand.kind == ERRAND_RELEASE)
		return fault->reach.pages;
	SPACE_FOR_EACH_ACCOUNT(account, space) {
		account_refresh(account);

		int64_t room = account_room(account);

		while (room < fault->reach.pages && order_store_next(space))
			room = account_room(account);
		if (room <= 0 && !must_go_on && account_can_shrink(account)) {
			*full = account;
			return 0;
		}
		if (room <= 0 || account->tally.stuck)
			obstacle_note_excess(account);
		least = MIN(least, room);
	}
	return (uint64_t)MAX(least, 1);
}

static void set_has_room(struct fault *fault, bool has_room)
{
	if (fault->has_room == has_room)
		return;
	fault->has_room = has_room;
	fault->space->promised_pages += has_room ? 1 : UINT64_MAX;
	space_recount(fault->space);
}

static enum wait serve_missing(struct fault *fault, struct account **full)
{
	struct space *space = fault->space;

	/* A process that faults is not stopped: its agent only needs more time. */
	if (space->order.delay == DELAY_LATE && fault->origin == ORIGIN_THREAD && !fault->has_room)
		return WAIT_SPACE;

	uint64_t room = find_room(fault, full);

	if (room == 0)
		return WAIT_ROOM;

	int status = window_bring(fault, room);

	switch (status) {
	case -EINPROGRESS:
		return WAIT_READ;
	case -EBUSY:
		return WAIT_READER;
	case -EIO:
		space_forget_page(space, fault->page);
		pagemap_set(&space->map, fault->page, (struct entry){.state = PAGE_LOST});
		space_recount(space);
		return fault->origin == ORIGIN_ERRAND ? WAIT_NONE : serve_lost(fault);
	default:
		return conclude(fault, status);
	}
}

static enum wait attempt(struct fault *fault, struct account **full)
{
	struct space *space = fault->space;
	const void *zeros = space->pager->zeros;

	if (space->health >= SPACE_RELEASED)
		return WAIT_NONE;
	/* The map is behind the mappings. */
	if (space->backlog.count)
		return WAIT_SPACE;
	if (fault->page == space->anchor + ANCHOR_BEACON)
		return serve_beacon(fault);
	/* mlockall() touches libfass's own pages too. */
	if (fault->page == space->anchor + ANCHOR_ALL_CLEAR ||
	    range_has(agent_staging(space), fault->page))
		return fill_from(fault, zeros);
	if (pagemap_get(&space->map, fault->page).state == PAGE_LEAVING &&
	    !order_recall(space, fault->page))
		return WAIT_SPACE;

	enum page_state state = pagemap_get(&space->map, fault->page).state;

	if (fault->origin == ORIGIN_ERRAND && state != PAGE_OUT)
		return WAIT_NONE;
	if (state == PAGE_LOST || space->health == SPACE_BROKEN)
		return serve_lost(fault);
	/* Another thread's fault has brought it, or it was discarded after that. */
	if (state == PAGE_RESIDENT || state == PAGE_HELD)
		return fill_from(fault, zeros);
	return serve_missing(fault, full);
}

static void set_wait(struct fault *fault, enum wait wait)
{
	struct space *space = fault->space;

	if (fault->origin != ORIGIN_ERRAND)
		space->parked_count += (unsigned)(wait != WAIT_NONE) - (fault->wait != WAIT_NONE);
	fault->wait = wait;
	set_has_room(fault, wait == WAIT_READ || wait == WAIT_READER);
}

static void finish(struct fault *fault)
{
	struct space *space = fault->space;
	struct range *unparked = &space->unparked;

	if (fault->origin == ORIGIN_ERRAND)
		space_touch_later(space);
	else
		histogram_add(&space->pager->latency_us,
			      (uint32_t)MIN((clock_ns() - fault->began_at) / 1000, UINT32_MAX));
	if (unparked->end && space->parked_count <= PARKED_FAULTS / 2) {
		uffd_wake(space->uffd, space_address(space, unparked->first),
			  space_address(space, unparked->end - unparked->first));
		*unparked = (struct range){0};
	}
}

/* Returns false if the fault goes on waiting where it was. */
static bool try(struct fault *fault, struct account *waits_in)
{
	struct pager *pager = fault->space->pager;
	struct account *full = NULL;
	enum wait wait = attempt(fault, &full);

	if (wait == fault->wait && wait != WAIT_NONE && full == waits_in)
		return false;
	list_remove(&fault->node);
	set_wait(fault, wait);
	if (wait == WAIT_ROOM) {
		list_add(&full->waiting, &fault->node);
		account_touch(full);
	} else if (wait == WAIT_READ) {
		list_add(&pager->reading, &fault->node);
	} else if (wait == WAIT_READER) {
		list_add(&pager->awaiting_reader, &fault->node);
	} else if (wait == WAIT_NONE) {
		finish(fault);
	}
	return true;
}

/* Returns NULL if the page is waited for already, or if there is no place. */
static struct fault *find_place(struct space *space, page_no page, bool is_agent)
{
	struct fault *place = NULL;
	struct range *unparked = &space->unparked;

	for (struct fault *fault = space->parked; fault < space->parked + PARKED_FAULTS; fault++) {
		if (fault->wait == WAIT_NONE)
			place = place ?: fault;
		else if (fault->page == page && !is_agent)
			return NULL;
	}
	/* The last place is the agent's, as the others may all be waiting for it. */
	if (place && (is_agent || space->parked_count < PARKED_FAULTS - 1))
		return place;
	*unparked = (struct range){unparked->end ? MIN(unparked->first, page) : page,
				   MAX(unparked->end, page + 1)};
	return NULL;
}

void fault_begin(struct space *space, page_no page, uint32_t tid)
{
	struct pager *pager = space->pager;
	bool is_agent = agent_is_thread(space, tid);
	struct fault *fault = find_place(space, page, is_agent);

	space->last_tid = (pid_t)tid;
	if (!fault)
		return;
	*fault = (struct fault){
		.space = space,
		.page = page,
		.began_at = pager->now,
		.origin = is_agent ? ORIGIN_AGENT : ORIGIN_THREAD,
		.reach = {.pages = 1},
	};
	if (!is_agent)
		fault->reach = window_reach(space, page);
	space->faults++;
	pager->stats.faults++;
	try(fault, NULL);
}

void fault_fetch(struct space *space, page_no page, uint64_t pages)
{
	space->errand.fault = (struct fault){
		.space = space,
		.page = page,
		.origin = ORIGIN_ERRAND,
		.reach.pages = (uint32_t)MIN(pages, space->pager->scratch_pages),
	};
	try(&space->errand.fault, NULL);
}

static bool has_plenty_of_room(struct space *space, uint64_t pages)
{
	SPACE_FOR_EACH_ACCOUNT(account, space) {
		account_refresh(account);
		if (account_room(account) < (int64_t)(PLENTY * pages))
			return false;
	}
	return true;
}

void fault_anticipate(struct space *space, struct range growth)
{
	uint64_t most = space->pager->zero_pages;

	if (growth.end - growth.first > most || space->backlog.count ||
	    space->health != SPACE_SOUND || !has_plenty_of_room(space, most))
		return;
	for (page_no page = growth.first; page < growth.end; page++) {
		struct fault fault = {.space = space, .page = page, .origin = ORIGIN_ERRAND};

		if (pagemap_get(&space->map, page).state != PAGE_EMPTY)
			continue;
		fault.reach = window_reach(space, page);
		if (fault.reach.pages == 1 || fault.reach.is_backward ||
		    window_bring(&fault, growth.end - page) < 0)
			return;
	}
}

static void visit_parked(struct space *space, void (*visit)(struct fault *fault))
{
	for (size_t at = 0; at < PARKED_FAULTS && space->parked_count; at++)
		if (space->parked[at].wait != WAIT_NONE)
			visit(&space->parked[at]);
	if (space->errand.fault.wait != WAIT_NONE)
		visit(&space->errand.fault);
}

static void retry_if_for_space(struct fault *fault)
{
	if (fault->wait == WAIT_SPACE)
		try(fault, NULL);
}

void fault_retry_space(struct space *space)
{
	visit_parked(space, retry_if_for_space);
}

void fault_retry_room(struct account *account)
{
	struct fault *fault;

	while ((fault = LIST_FIRST(&account->waiting, struct fault, node)) && try(fault, account))
		;
}

void fault_retry_reads(struct pager *pager)
{
	struct fault *next;

	LIST_FOR_EACH(fault, &pager->reading, struct fault, node)
		try(fault, NULL);
	while ((next = LIST_FIRST(&pager->awaiting_reader, struct fault, node)) && try(next, NULL))
		;
}

static void unqueue(struct fault *fault)
{
	list_remove(&fault->node);
	set_wait(fault, WAIT_SPACE);
}

void fault_unqueue_all(struct space *space)
{
	visit_parked(space, unqueue);
	space_touch(space);
}

void fault_cancel(struct fault *fault)
{
	if (fault->wait == WAIT_NONE)
		return;
	list_remove(&fault->node);
	set_wait(fault, WAIT_NONE);
}

void fault_cancel_all(struct space *space)
{
	visit_parked(space, fault_cancel);
}
