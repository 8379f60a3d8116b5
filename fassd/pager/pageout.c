#include "fassd/pager/pageout.h"

#include "fassd/pager/space.h"

/* This is time enough for the compression thread to do a whole batch, if it gets a core. */
#define PATIENCE (2 * MS)

/* With room for fewer faults than this, the next batch cannot wait. */
#define SCANT_FAULTS 3

static unsigned first_of(uint32_t pages)
{
	return (unsigned)__builtin_ctz(pages);
}

static const char *bytes_at(const struct space *space, unsigned at)
{
	return channel_page(space->agent.channel, at, space->pager->page_bytes);
}

static void start_jobs(struct space *space)
{
	struct pageout *queue = &space->pageout;

	while (queue->unoffered) {
		unsigned at = first_of(queue->unoffered);
		slot_id cached = pagemap_get(&space->map, space->batch.page[at]).slot;

		queue->job[at] = store_start_job(space->pager->store, bytes_at(space, at), cached);
		if (!queue->job[at])
			return;
		queue->unoffered &= ~(1U << at);
	}
}

void pageout_inherit(struct space *child, const struct space *parent)
{
	child->pageout.age = parent->pageout.age;
}

void pageout_begin(struct space *space, uint32_t taken)
{
	space->pageout.unstored = space->pageout.unoffered = taken;
	space->pageout.is_overdue = false;
	start_jobs(space);
}

static void put(struct space *space, page_no page, const char *bytes, struct compress_job *job)
{
	struct pager *pager = space->pager;
	const struct account *tree = space->member[LEVEL_TREE].account;
	struct entry entry = pagemap_get(&space->map, page);
	/* A page on trial must wait in the pool even if it does not compress, as a warm one does.
	 */
	bool is_on_trial = space->idle.is_trying;
	struct store_hint hint = {tree ? tree->group : GROUP_DEFAULT,
				  is_on_trial || use_is_warm(entry.use)};
	slot_id slot = job ? store_put_job(pager->store, job, entry.slot, hint) : SLOT_NONE;
	size_t packed_bytes = 0;

	/* A copy is stored, or the client could change the page after its digest was taken. */
	if (slot == SLOT_NONE)
		slot = store_put(pager->store, memmove(pager->scratch, bytes, pager->page_bytes),
				 entry.slot, hint);

	bool is_in_pool = store_locate(pager->store, slot, &packed_bytes) == STORE_IN_POOL;

	space_set_page(
		space, page,
		(struct entry){
			.state = PAGE_OUT,
			.slot = slot,
			.use = use_left(entry.use, space->pageout.age, !is_in_pool),
			.idle_rank = (uint8_t)MIN(entry.idle_rank + is_on_trial, IDLE_MAX_RANK),
		});
	if (is_in_pool)
		SPACE_FOR_EACH_ACCOUNT(account, space)
			sizing_note_packed(&account->sizing, packed_bytes);
}

void pageout_store_bytes(struct space *space, page_no page, const char *bytes,
			 struct compress_job *job)
{
	struct pager *pager = space->pager;

	space->pageout.age += (uint32_t)(AGE_TURNOVER / space_present_pages(space)) ?: 1;
	/* An empty page reads as zeros, so a page of zeros needs no slot. */
	if (bytes_are_zero(bytes, pager->page_bytes)) {
		space_discard(space, range_of(page));
		pager->pageouts.zero_pages++;
	} else {
		put(space, page, bytes, job);
	}
	space->pageout.pages++;
	pager->pageouts.pages++;
}

static void dequeue(struct pageout *queue, unsigned at)
{
	if (queue->job[at])
		store_drop_job(queue->job[at]);
	queue->job[at] = NULL;
	queue->unstored &= ~(1U << at);
	queue->unoffered &= ~(1U << at);
}

void pageout_store(struct space *space, unsigned at)
{
	pageout_store_bytes(space, space->batch.page[at], bytes_at(space, at),
			    space->pageout.job[at]);
	dequeue(&space->pageout, at);
	start_jobs(space);
}

void pageout_store_next(struct space *space)
{
	pageout_store(space, first_of(space->pageout.unstored));
}

static const struct compress_job *next_job(const struct pageout *queue)
{
	return queue->unstored ? queue->job[first_of(queue->unstored)] : NULL;
}

void pageout_work(struct space *space)
{
	struct pageout *queue = &space->pageout;
	int64_t scant_pages = SCANT_FAULTS * (int64_t)space->pager->pageins.window_pages;

	queue->is_overdue |= work_take_timer(space, TIMER_PAGEOUT);
	while (next_job(queue) && store_job_is_ready(next_job(queue)))
		pageout_store_next(space);

	bool is_urgent = queue->is_overdue || space_room(space) < scant_pages;

	if (queue->unstored && (is_urgent || !next_job(queue)))
		pageout_store_next(space);
	if (queue->unstored && is_urgent) {
		work_defer(space);
	} else if (queue->unstored) {
		/* The loop may sleep, which on one core lets the program run between two pages. */
		work_defer_to_wakeup(space);
		work_set_timer(space, TIMER_PAGEOUT, PATIENCE);
	}
}

void pageout_end(struct space *space)
{
	while (space->pageout.unstored)
		dequeue(&space->pageout, first_of(space->pageout.unstored));
	work_cancel_timer(space, TIMER_PAGEOUT);
}
