#include "fassd/pager/fault.h"

#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <inttypes.h>

/* Room for this many of the largest fills is more than eviction keeps free. */
#define PLENTY 4

static void wake(const struct space *space, struct range range)
{
	uffd_wake(space->uffd, space_address(space, range.first),
		  space_address(space, range.end - range.first));
}

/* A fault that waits for the chip has room set aside, so that its read is not in vain. */
static bool awaits_chip(enum wait wait)
{
	return wait == WAIT_READ || wait == WAIT_READER;
}

/* What to wait for after a call that was to fill the page has returned `status`. */
static enum wait conclude(struct space *space, page_no page, int64_t status)
{
	switch (status) {
	case -EAGAIN:
		work_retry(space);
		return WAIT_SPACE;
	case -ENOMEM:
		work_set_timer(space, TIMER_RETRY, 10 * MS);
		return WAIT_SPACE;
	case -ESRCH:
		space_set_state(space, SPACE_GONE);
		return WAIT_NONE;
	default:
		/* Either the page is there, or its mapping is gone. The thread will see which. */
		if (status < 0)
			wake(space, range_of(page));
		work_note_progress(space);
		return WAIT_NONE;
	}
}

static enum wait serve_lost(struct space *space, page_no page)
{
	uint64_t address = space_address(space, page);
	int status = space->flags & SPACE_BROKEN
			     ? -EINVAL
			     : uffd_poison(space->uffd, address, space->pager->page_bytes);

	if (status != 0 && status != -EINVAL)
		return conclude(space, page, status);
	if (!work_timer_is_pending(space, TIMER_KILL))
		log_error("pid %d touched address 0x%" PRIx64
			  ", whose page is lost: sending SIGBUS",
			  space_find_pid(space), address);
	space_count_kill(space);
	/* If the page is not poisoned, the thread is left waiting until the signal comes. */
	if (status < 0)
		space_kill(space);
	return WAIT_NONE;
}

/* How many pages may come in. If that is 0, `full` is the account to wait in. */
static uint64_t find_room(const struct fault *fault, struct account **full)
{
	struct space *space = fault->pagein.space;
	uint32_t wanted = fault->pagein.readahead.pages;
	/* The agent's own fault cannot wait for room, as only the agent can make it. */
	bool must_go_on = awaits_chip(fault->wait) || fault->pagein.origin == ORIGIN_AGENT;
	int64_t least = INT64_MAX;

	if (space->state == SPACE_RELEASING)
		return wanted;
	SPACE_FOR_EACH_ACCOUNT(account, space) {
		account_refresh(account);

		int64_t room = account_room(account);

		while (room < wanted && batch_store_next(space))
			room = account_room(account);
		if (room <= 0 && !must_go_on && account_can_shrink(account)) {
			*full = account;
			return 0;
		}
		if (room <= 0 || account->charge.stuck)
			unevictable_note_excess(account);
		least = MIN(least, room);
	}
	return (uint64_t)MAX(least, 1);
}

static enum wait serve_missing(const struct fault *fault, struct account **full)
{
	const struct pagein *pagein = &fault->pagein;
	struct space *space = pagein->space;

	/* A process that faults is not stopped, so its late agent only needs more time. */
	if (space->batch.delay == DELAY_LATE && pagein->origin == ORIGIN_THREAD &&
	    !awaits_chip(fault->wait))
		return WAIT_SPACE;

	uint64_t room = find_room(fault, full);

	if (room == 0)
		return WAIT_ROOM;

	int status = pagein_run(pagein, room, awaits_chip(fault->wait));

	switch (status) {
	case -EINPROGRESS:
		return WAIT_READ;
	case -EBUSY:
		return WAIT_READER;
	case -EIO:
		space_drop_page(space, pagein->page, PAGE_LOST);
		return pagein->origin == ORIGIN_PREFETCH ? WAIT_NONE
							 : serve_lost(space, pagein->page);
	default:
		return conclude(space, pagein->page, status);
	}
}

static enum wait serve(const struct fault *fault, struct account **full)
{
	struct space *space = fault->pagein.space;
	page_no page = fault->pagein.page;

	if (space->state >= SPACE_RELEASED)
		return WAIT_NONE;
	/* While there are events in the backlog or doubts, the map may not match the mappings. */
	if (space->events.backlog.count)
		return WAIT_SPACE;
	if (space->doubts.ranges.count)
		return conclude(space, page, -EAGAIN);
	if (page == space->anchor + ANCHOR_TOKEN)
		return conclude(space, page, space_fill_anchor(space, ANCHOR_TOKEN));
	/* mlockall() touches libfass's own pages too, and those are never entered in the map. */
	if (page == space->anchor + ANCHOR_ALL_CLEAR || range_has(agent_staging(space), page))
		return conclude(space, page, space_fill(space, page, space->pager->zeros));
	if (pagemap_get(&space->map, page).state == PAGE_LEAVING && !batch_recall(space, page))
		return WAIT_SPACE;

	enum page_state state = pagemap_get(&space->map, page).state;

	if (fault->pagein.origin == ORIGIN_PREFETCH && state != PAGE_OUT)
		return WAIT_NONE;
	if (state == PAGE_LOST || (space->flags & SPACE_BROKEN))
		return serve_lost(space, page);
	/*
	 * Usually another thread's fault has brought the page, and the copy fails harmlessly. If it
	 * is missing after all, it was discarded, so it gets zeros and not its cached handle.
	 */
	if (state == PAGE_RESIDENT || state == PAGE_UNEVICTABLE)
		return conclude(space, page, space_fill(space, page, space->pager->zeros));
	return serve_missing(fault, full);
}

static void set_wait(struct fault *fault, enum wait wait)
{
	struct space *space = fault->pagein.space;

	if (fault->pagein.origin != ORIGIN_PREFETCH)
		space->faults.parked_count +=
			(unsigned)(wait != WAIT_NONE) - (fault->wait != WAIT_NONE);
	if (awaits_chip(wait) != awaits_chip(fault->wait))
		space_reserve(space, awaits_chip(wait) ? 1 : -1);
	list_remove(&fault->node);
	fault->wait = wait;
}

static void note_wait(struct space *space, uint64_t began_at)
{
	uint64_t now = clock_ns();
	uint64_t total_before = space->faults.waits.total;
	unsigned percent = waits_note(&space->faults.waits, began_at, now);

	space->entry->waited += space->faults.waits.total - total_before;
	histogram_add(&space->pager->counts->latency_us,
		      (uint32_t)MIN((now - began_at) / 1000, UINT32_MAX));
	if (percent && space->pid)
		log_info("pid %d (%s) is thrashing: it waits for pages %u%% of the time, within a "
			 "limit of %s",
			 space->pid, process_name(space->pid).text, percent,
			 units_size(space_usage(space).budget_bytes).text);
}

static void finish(const struct fault *fault)
{
	struct space *space = fault->pagein.space;

	if (fault->pagein.origin == ORIGIN_PREFETCH)
		work_defer(space);
	else
		note_wait(space, fault->began_at);
	if (space->faults.unparked.end && space->faults.parked_count <= PARKED_FAULTS / 2) {
		wake(space, space->faults.unparked);
		space->faults.unparked = (struct range){0};
	}
}

/* Returns false if the fault goes on waiting where it was, which keeps its place in the list. */
static bool try(struct fault *fault, struct account *waits_in)
{
	struct all_faults *all = &fault->pagein.space->pager->faults;
	struct account *full = NULL;
	enum wait wait = serve(fault, &full);

	if (wait == fault->wait && wait != WAIT_NONE && full == waits_in)
		return false;
	set_wait(fault, wait);
	if (wait == WAIT_ROOM) {
		list_add(&full->waiting, &fault->node);
		work_schedule_account(full);
	} else if (awaits_chip(wait)) {
		list_add(wait == WAIT_READ ? &all->reading : &all->awaiting_reader, &fault->node);
	} else if (wait == WAIT_NONE) {
		finish(fault);
	}
	return true;
}

/* Returns NULL if another fault waits for the page already, or if there is no place. */
static struct fault *find_place(struct faults *faults, page_no page, bool is_agent)
{
	struct fault *place = NULL;
	struct range *unparked = &faults->unparked;

	for (struct fault *fault = faults->parked; fault < faults->parked + PARKED_FAULTS;
	     fault++) {
		if (fault->wait == WAIT_NONE)
			place = place ?: fault;
		else if (fault->pagein.page == page && !is_agent)
			return NULL;
	}
	/* The last place is the agent's, as the others may all be waiting for it. */
	if (place && (is_agent || faults->parked_count < PARKED_FAULTS - 1))
		return place;
	*unparked = (struct range){unparked->end ? MIN(unparked->first, page) : page,
				   MAX(unparked->end, page + 1)};
	return NULL;
}

void fault_handle(struct space *space, page_no page, uint32_t tid)
{
	bool is_agent = agent_is_thread(space, tid);
	struct fault *fault = find_place(&space->faults, page, is_agent);

	space->faults.last_tid = (pid_t)tid;
	if (!fault)
		return;
	if (is_agent)
		fault->pagein = (struct pagein){space, page, {.pages = 1}, ORIGIN_AGENT};
	else
		fault->pagein =
			(struct pagein){space, page, pagein_readahead(space, page), ORIGIN_THREAD};
	fault->began_at = space->pager->work.now;
	space->entry->faults++;
	space->pager->counts->faults++;
	try(fault, NULL);
}

bool fault_prefetch(struct space *space, struct range *rest, uint64_t max_pages)
{
	page_no page = pagemap_next(&space->map, *rest, PAGES(OUT));
	uint32_t pages =
		(uint32_t)MIN(MIN(max_pages, rest->end - page), space->pager->scratch_pages);

	if (page == PAGE_NO_END)
		return false;
	rest->first = page + 1;
	space->faults.prefetch.pagein =
		(struct pagein){space, page, {.pages = pages}, ORIGIN_PREFETCH};
	try(&space->faults.prefetch, NULL);
	return true;
}

void fault_cancel_prefetch(struct space *space)
{
	if (space->faults.prefetch.wait != WAIT_NONE)
		set_wait(&space->faults.prefetch, WAIT_NONE);
}

void fault_anticipate(struct space *space, struct range growth)
{
	uint64_t most = space->pager->zero_pages;

	if (growth.end - growth.first > most || !layout_is_current(space) ||
	    space->state != SPACE_SERVED || (space->flags & SPACE_BROKEN))
		return;
	SPACE_FOR_EACH_ACCOUNT(account, space) {
		account_refresh(account);
		if (account_room(account) < (int64_t)(PLENTY * most))
			return;
	}
	for (page_no page = growth.first; page < growth.end; page++) {
		if (pagemap_get(&space->map, page).state != PAGE_EMPTY)
			continue;

		struct pagein fill = {space, page, pagein_readahead(space, page), ORIGIN_PREFETCH};

		if (fill.readahead.pages == 1 || fill.readahead.is_backward ||
		    pagein_run(&fill, growth.end - page, false) < 0)
			return;
	}
}

void fault_retry_space(struct space *space)
{
	struct faults *faults = &space->faults;

	for (size_t at = 0; at < PARKED_FAULTS && faults->parked_count; at++)
		if (faults->parked[at].wait == WAIT_SPACE)
			try(&faults->parked[at], NULL);
	if (faults->prefetch.wait == WAIT_SPACE)
		try(&faults->prefetch, NULL);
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

	LIST_FOR_EACH(fault, &pager->faults.reading, struct fault, node)
		try(fault, NULL);
	while ((next = LIST_FIRST(&pager->faults.awaiting_reader, struct fault, node)) &&
	       try(next, NULL))
		;
}

void fault_wake_all(struct space *space)
{
	if (space->entry->faulted.end)
		wake(space, space->entry->faulted);
}

void fault_requeue_all(struct space *space, enum wait wait)
{
	for (size_t at = 0; at < PARKED_FAULTS; at++)
		if (space->faults.parked[at].wait != WAIT_NONE)
			set_wait(&space->faults.parked[at], wait);
	fault_cancel_prefetch(space);
}
