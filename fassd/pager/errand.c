#include "fassd/pager/errand.h"

#include "common/log.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/order.h"
#include "fassd/pager/space.h"
#include "fassd/pager/window.h"

#include <errno.h>

/* Paging out pauses while this much is waiting for the chip. */
#define MAX_OUTBOUND_BYTES (256 * KIB)

void errand_begin(struct space *space, enum errand_kind kind, struct range range)
{
	/* Other threads may undo the work, so it has a bound. A shared page takes two tries. */
	uint64_t allowance = 3 * space_present_pages(space);

	if (kind == ERRAND_PREFETCH) {
		int64_t room = INT64_MAX;

		SPACE_FOR_EACH_ACCOUNT(account, space)
			room = MIN(room, account_room(account));
		allowance = MAX((uint64_t)MAX(room, 0),
				space_budget_bytes(space) / space->pager->page_bytes / 2);
	}
	space->errand = (struct errand){.kind = kind,
					.rest = range,
					.allowance = allowance,
					.pages_in_before = space->pages_in};
	space_touch(space);
}

static void finish(struct space *space)
{
	fault_cancel(&space->errand.fault);
	space->errand.kind = ERRAND_NONE;
	if (space->client)
		space->client->finished(space->client, 0, NULL);
}

bool errand_release_fits(const struct space *space)
{
	uint64_t pages = space->map.pages[PAGE_OUT];

	for (enum level level = LEVEL_GLOBAL; level <= LEVEL_CGROUP && pages; level++) {
		const struct account *account = space->member[level].account;

		if (!account)
			continue;
		if (account_headroom(account).bytes <
		    (int64_t)space_address(space, account->tally.returning + pages))
			return false;
	}
	return true;
}

void errand_release(struct space *space)
{
	if (space->errand.kind == ERRAND_RELEASE)
		return;
	if (space->errand.kind != ERRAND_NONE)
		finish(space);
	space->errand = (struct errand){.kind = ERRAND_RELEASE, .rest = RANGE_ALL};
	fault_unqueue_all(space);
	space_recount(space);
}

static bool may_evict(struct space *space)
{
	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (!account_may_evict(account))
			return false;
	return space_can_give(space);
}

static void page_out(struct space *space)
{
	struct errand *errand = &space->errand;

	if (space->order.phase != ORDER_NONE && space->order.delay < DELAY_ABANDONED)
		return;
	errand->rest.first = pagemap_next(&space->map, errand->rest, PAGES(RESIDENT));
	if (errand->rest.first == PAGE_NO_END || errand->allowance == 0 || !may_evict(space)) {
		finish(space);
		return;
	}
	if (space->alarm[ALARM_GIVE])
		return;
	if (store_outbound_bytes(space->pager->store) > MAX_OUTBOUND_BYTES) {
		space_set_alarm(space, ALARM_RETRY, MS);
		return;
	}

	unsigned pages = order_begin(space);

	PAGEMAP_FOR_EACH(page, &space->map, errand->rest, PAGES(RESIDENT)) {
		if (space->order.count == pages)
			break;
		order_add(space, page);
	}
	errand->allowance -= MIN(errand->allowance, space->order.count);
	if (space->order.count)
		order_post(space);
	else
		space_touch_later(space);
}

/* Returns false if no page of the rest is out. */
static bool fetch(struct space *space, uint64_t max_pages)
{
	struct errand *errand = &space->errand;
	page_no page = pagemap_next(&space->map, errand->rest, PAGES(OUT));

	if (page == PAGE_NO_END)
		return false;
	errand->rest.first = page + 1;
	fault_fetch(space, page, MIN(max_pages, errand->rest.end - page));
	return true;
}

static void prefetch(struct space *space)
{
	struct errand *errand = &space->errand;
	uint64_t brought = space->pages_in - errand->pages_in_before;

	if (brought >= errand->allowance || !fetch(space, errand->allowance - brought))
		finish(space);
}

/* A lost page must not turn into zeros when the userfaultfd closes. */
static int poison_lost_pages(struct space *space)
{
	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(LOST)) {
		int status = uffd_poison(space->uffd, space_address(space, page),
					 space->pager->page_bytes);

		if (status < 0 && status != -EEXIST && status != -ENOENT)
			return status;
		space_forget_page(space, page);
	}
	return 0;
}

static void let_go(struct space *space)
{
	int64_t status = space->map.pages[PAGE_LOST] ? poison_lost_pages(space) : 0;

	if (status == -EINVAL) {
		space_break(space, "it is to be let go, but a page of it is lost");
		return;
	}
	if (status == 0)
		status = uffd_copy(space->uffd,
				   space_address(space, space->anchor + ANCHOR_ALL_CLEAR),
				   window_of_token(space), space->pager->page_bytes);
	if (status == -EAGAIN || status == -ENOMEM) {
		space_retry(space);
		return;
	}
	space_recount(space);
	layout_let_go(space);
	space->health = SPACE_RELEASED;
	space_touch(space);
}

/* The pages of an order are the agent's until it answers, so the release can only wait. */
static void report_stall(struct space *space)
{
	struct error error;
	int status = error_set(&error, -EBUSY,
			       "pid %d cannot be let go yet: it stands still in the middle of an "
			       "eviction; if it is stopped, continue it for a moment",
			       space->pid);

	if (!space->errand.has_said_stalled)
		log_warning("%s", error.text);
	space->errand.has_said_stalled = true;
	space_answer_waiters(space, status, &error);
}

static void release(struct space *space)
{
	if (space->health != SPACE_SOUND)
		return;
	if (!order_end(space)) {
		if (space->order.delay == DELAY_ABANDONED)
			report_stall(space);
		return;
	}
	if (space->backlog.count)
		return;
	if (space->map.pages[PAGE_OUT] == 0) {
		let_go(space);
	} else if (!fetch(space, UINT64_MAX)) {
		/* A remap has moved pages to where we have been. */
		space->errand.rest = RANGE_ALL;
		space_set_alarm(space, ALARM_RETRY, MS);
	}
}

void errand_tend(struct space *space)
{
	if (space->errand.fault.wait != WAIT_NONE)
		return;
	switch (space->errand.kind) {
	case ERRAND_NONE:
		break;
	case ERRAND_PAGE_OUT:
		page_out(space);
		break;
	case ERRAND_PREFETCH:
		prefetch(space);
		break;
	case ERRAND_KEEP:
		if (order_end(space))
			finish(space);
		break;
	case ERRAND_RELEASE:
		release(space);
		break;
	}
}
