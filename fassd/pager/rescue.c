#include "fassd/pager/rescue.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <unistd.h>

struct rescue {
	page_no first;	 /* of the staging area */
	uint32_t staged; /* a bit for each page of the batch that is in the staging area */
};

static void note_staged(void *context, uint64_t page)
{
	struct rescue *rescue = context;

	rescue->staged |= 1U << (page - rescue->first);
}

/* Until the agent answers, it leaves the pages in the staging area. */
static bool is_unanswered(const struct space *space)
{
	uint32_t state = space->agent.channel->state;

	return state == CHANNEL_CLAIMED || state == CHANNEL_MOVED || state == CHANNEL_KEEP;
}

static void run(struct space *space, int pagemap, int memory)
{
	struct pager *pager = space->pager;
	const struct batch *batch = &space->batch;
	const struct method *method = pager->method;
	struct rescue rescue = {.first = agent_staging(space).first};

	/*
	 * The two files stay with the address space that they were opened on, so the check that it
	 * is ours comes after they were opened. A pin shows only once its page has left.
	 */
	if (!layout_each_mapping(space, NULL, NULL) || (method->disarm && !method->disarm(space)) ||
	    !pages_each_present(pagemap, rescue.first, batch->count, note_staged, &rescue) ||
	    (method->may_pin && method->may_pin(space->pid)))
		return;
	for (unsigned at = 0; at < batch->count; at++) {
		uint32_t bit = 1U << at;

		if ((batch->rescued & bit) || (space->entry->method.suspect & rescue.staged & bit))
			continue;
		if (!(rescue.staged & bit)) {
			/* An agent that cannot be disarmed may yet take this page. */
			if (method->disarm && is_unanswered(space))
				batch_cross_off(space, at);
		} else if (pages_read(memory, rescue.first + at, pager->scratch,
				      pager->page_bytes) &&
			   is_unanswered(space)) {
			pageout_store_bytes(space, batch->page[at], pager->scratch, false);
			batch_cross_off(space, at);
		}
	}
}

void rescue_work(struct space *space)
{
	bool is_awaited =
		space->faults.parked_count || (space->client && space->client->deferred.op);

	if (space->batch.delay != DELAY_ABANDONED || !is_awaited ||
	    space->map.pages[PAGE_LEAVING] == 0 || !is_unanswered(space))
		return;

	uint64_t began_at = clock_ns();

	if (began_at < space->user->next_scan_at) {
		work_set_timer(space, TIMER_RETRY, space->user->next_scan_at - began_at);
		return;
	}

	int pagemap = process_open(space->pid, "pagemap");
	int memory = process_open(space->pid, "mem");

	if (pagemap >= 0 && memory >= 0)
		run(space, pagemap, memory);
	if (pagemap >= 0)
		close(pagemap);
	if (memory >= 0)
		close(memory);
	user_note_scan(space->user, began_at);
}
