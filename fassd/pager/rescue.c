#include "fassd/pager/rescue.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/intake.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/order.h"
#include "fassd/pager/space.h"
#include "fassd/pager/user.h"

#include <unistd.h>

struct rescue {
	struct space *space;
	struct proof proof;
	struct range staging;
	uint32_t staged; /* a bit for each page of the order that is in the staging area */
};

static void prove(void *context, const struct mapping *mapping)
{
	struct rescue *rescue = context;

	layout_prove(&rescue->proof, rescue->space, mapping);
}

static void note_staged(void *context, uint64_t page)
{
	struct rescue *rescue = context;

	rescue->staged |= 1U << (page - rescue->staging.first);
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
	struct order *order = &space->order;
	struct rescue rescue = {.space = space, .staging = agent_staging(space)};
	bool by_move = pager->config.evict == WIRE_EVICT_MOVE;

	/*
	 * The files stay with the address space that they were opened on, so the proof comes after.
	 * With remap, a page may be pinned, and that shows only once it has left.
	 */
	if (mappings_each(space->pid, prove, &rescue) < 0 || !layout_is_proved(rescue.proof) ||
	    (by_move && !agent_disarm(space)) ||
	    !pages_each_present(pagemap, rescue.staging.first, order->count, note_staged,
				&rescue) ||
	    (!by_move && process_may_pin(space->pid)))
		return;
	for (unsigned at = 0; at < order->count; at++) {
		uint32_t bit = 1U << at;

		if ((order->rescued & bit) || (order->suspect & rescue.staged & bit))
			continue;
		if (!(rescue.staged & bit)) {
			/* A disarmed agent moves no more. With remap, it may yet take this one. */
			if (by_move && is_unanswered(space))
				order_cross_off(space, at);
		} else if (pages_read(memory, rescue.staging.first + at, pager->scratch,
				      pager->page_bytes) &&
			   is_unanswered(space)) {
			intake_store_scratch(space, order->page[at]);
			order_cross_off(space, at);
		}
	}
}

void rescue_tend(struct space *space)
{
	if (space->order.delay != DELAY_ABANDONED || space->parked_count == 0 ||
	    space->map.pages[PAGE_LEAVING] == 0 || !is_unanswered(space))
		return;

	uint64_t began_at = clock_ns();

	if (began_at < space->user->next_scan_at) {
		space_set_alarm(space, ALARM_RETRY, space->user->next_scan_at - began_at);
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
