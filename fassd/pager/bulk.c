#include "fassd/pager/bulk.h"

#include "fassd/pager/space.h"

/* Paging out pauses while this much is waiting for the chip. */
#define MAX_OUTBOUND_BYTES (256 * KIB)

/* So many pages are looked at between two polls, so that faults do not wait long. */
#define SLICE_PAGES 16384

struct eviction bulk_plan_eviction(const struct space *space, struct range range)
{
	/* A page that a fork has shared takes two tries to leave, and a batch may be withdrawn. */
	return (struct eviction){range, 3 * space_present_pages(space)};
}

void bulk_begin(struct space *space, enum wire_op kind, struct range range)
{
	int64_t room = space_room(space);

	space->bulk = (struct bulk){kind, bulk_plan_eviction(space, range), space->entry->pages_in};
	/* A prefetch may fill the free room, or else displace half of the budget. */
	if (kind == WIRE_PREFETCH)
		space->bulk.left.max_pages =
			MAX((uint64_t)MAX(room, 0),
			    space_budget_bytes(space) / space->pager->page_bytes / 2);
	work_schedule(space);
}

bool bulk_is_active(const struct space *space)
{
	return space->bulk.kind;
}

void bulk_end(struct space *space)
{
	if (!bulk_is_active(space))
		return;
	fault_cancel_prefetch(space);
	space->bulk.kind = 0;
	work_schedule(space);
	if (space->client)
		space->client->finished(space->client, 0, NULL);
}

bool bulk_evict(struct space *space, struct eviction *eviction,
		bool (*is_wanted)(struct space *space, page_no page))
{
	if (space->batch.phase != BATCH_NONE && space->batch.delay < DELAY_ABANDONED)
		return true;
	eviction->rest.first = pagemap_next(&space->map, eviction->rest, PAGES(RESIDENT));
	if (eviction->rest.first == PAGE_NO_END || eviction->max_pages == 0 ||
	    !space_can_evict(space) || !space_pool_has_room(space))
		return false;
	if (space->flags & SPACE_SLOW)
		return true;
	if (pool_outbound_bytes(space->pager->pool) > MAX_OUTBOUND_BYTES) {
		work_set_timer(space, TIMER_RETRY, MS);
		return true;
	}

	unsigned pages = batch_begin(space);
	unsigned seen = 0;

	PAGEMAP_FOR_EACH(page, &space->map, eviction->rest, PAGES(RESIDENT)) {
		if (space->batch.count == pages || ++seen > SLICE_PAGES)
			break;
		if (!is_wanted || is_wanted(space, page))
			batch_add(space, page);
		else if (space->batch.count == 0)
			eviction->rest.first = page + 1;
	}
	eviction->max_pages -= MIN(eviction->max_pages, space->batch.count);
	batch_post(space);
	if (space->batch.count == 0)
		work_defer(space);
	return true;
}

/* Returns false when it is over. */
static bool prefetch(struct space *space)
{
	struct bulk *bulk = &space->bulk;
	uint64_t brought = space->entry->pages_in - bulk->pages_in_before;

	if (space->faults.prefetch.wait != WAIT_NONE)
		return true;
	return brought < bulk->left.max_pages &&
	       fault_prefetch(space, &bulk->left.rest, bulk->left.max_pages - brought);
}

void bulk_work(struct space *space)
{
	enum wire_op kind = space->bulk.kind;

	if ((kind == WIRE_PAGE_OUT && !bulk_evict(space, &space->bulk.left, NULL)) ||
	    (kind == WIRE_PREFETCH && !prefetch(space)) || (kind == WIRE_KEEP && batch_end(space)))
		bulk_end(space);
}
