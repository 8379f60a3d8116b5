#include "fassd/pager/release.h"

#include "common/log.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>

bool release_fits(const struct space *space)
{
	uint64_t pages = space->map.pages[PAGE_OUT];

	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (pages && account->level != LEVEL_TREE &&
		    account_headroom(account).bytes <
			    (int64_t)space_address(space, account->charge.returning + pages))
			return false;
	return true;
}

void release_begin(struct space *space)
{
	if (space->state != SPACE_SERVED)
		return;
	space->release.rest = RANGE_ALL;
	space_set_state(space, SPACE_RELEASING);
	bulk_end(space);
	/* No budget applies from now on, so no fault may be left waiting for room. */
	fault_requeue_all(space, WAIT_SPACE);
}

void release_resume(struct space *space)
{
	space->release.rest = RANGE_ALL;
}

static int poison_lost_pages(struct space *space)
{
	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(LOST)) {
		int status = uffd_poison(space->uffd, space_address(space, page),
					 space->pager->page_bytes);

		if (status < 0 && status != -EEXIST && status != -ENOENT)
			return status;
		space_drop_page(space, page, PAGE_EMPTY);
	}
	return 0;
}

static void let_go(struct space *space)
{
	const struct ranges *registered = &space->layout.registered;
	int64_t status = space->map.pages[PAGE_LOST] ? poison_lost_pages(space) : 0;

	if (status == -EINVAL) {
		space_break(space, "it is to be let go, but a page of it is lost");
		return;
	}
	status = status ?: space_fill_anchor(space, ANCHOR_ALL_CLEAR);
	if (status == -EAGAIN || status == -ENOMEM) {
		work_retry(space);
		return;
	}
	/* The agent has a copy of the userfaultfd too, and may be slow to close it. */
	for (uint32_t at = 0; at < registered->count; at++)
		space_unregister(space, registered->range[at]);
	space_set_state(space, SPACE_RELEASED);
}

/* The pages of a batch are the agent's until it answers, so the release can only wait. */
static void report_stall(struct space *space)
{
	struct error error;
	int status = error_set(&error, -EBUSY,
			       "pid %d cannot be let go yet: it stands still in the middle of an "
			       "eviction; if it is stopped, continue it for a moment",
			       space->pid);

	if (!space->release.has_said_stalled)
		log_warning("%s", error.text);
	space->release.has_said_stalled = true;
	space_answer_waiters(space, status, &error);
}

void release_work(struct space *space)
{
	if (space->state != SPACE_RELEASING || (space->flags & SPACE_BROKEN) ||
	    space->faults.prefetch.wait != WAIT_NONE)
		return;
	if (!batch_end(space) && space->batch.delay == DELAY_ABANDONED)
		report_stall(space);
	if (space->batch.phase != BATCH_NONE || !layout_is_current(space))
		return;
	if (space->map.pages[PAGE_OUT] == 0) {
		let_go(space);
	} else if (!fault_prefetch(space, &space->release.rest, UINT64_MAX)) {
		/* An mremap() has moved pages into the part that was done. */
		space->release.rest = RANGE_ALL;
		work_set_timer(space, TIMER_RETRY, MS);
	}
}
