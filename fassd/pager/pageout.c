#include "fassd/pager/pageout.h"

#include "fassd/pager/space.h"

void pageout_inherit(struct space *child, const struct space *parent)
{
	child->entry->age = parent->entry->age;
}

void pageout_begin(struct space *space, uint32_t taken, uint32_t marked)
{
	space->pageout.marked = marked;
	space->pageout.unstored = taken;
}

static void put(struct space *space, page_no page, const char *bytes, bool has_marker)
{
	struct pager *pager = space->pager;
	const struct account *tree = space->member[LEVEL_TREE].account;
	struct entry entry = pagemap_get(&space->map, page);
	/* A page on trial must wait in the pool even if it does not compress, like a warm one. */
	bool is_on_trial = space->idle.is_trying;
	struct pool_hint hint = {tree ? tree->group : GROUP_DEFAULT,
				 is_on_trial || use_is_warm(entry.use)};
	/* A copy is stored, or the client could change the page after its digest was taken. */
	const void *copy = memmove(pager->scratch, bytes, pager->page_bytes);
	bool had_flash_copy =
		entry.handle && pool_locate(pager->pool, entry.handle, NULL) == POOL_ON_FLASH;
	handle_id handle = pool_put(pager->pool, copy, entry.handle, hint);
	bool is_in_pool = pool_locate(pager->pool, handle, NULL) == POOL_IN_RAM;

	space_set_page(
		space, page,
		(struct entry){
			.state = PAGE_OUT,
			.handle = handle,
			.has_marker = has_marker,
			.use = use_left(entry.use, space->entry->age, !is_in_pool),
			.idle_rank = (uint8_t)MIN(entry.idle_rank + is_on_trial, IDLE_MAX_RANK),
		});
	if (!has_marker)
		markers_note_lack(space, page);
	if (!is_in_pool)
		return;
	SPACE_FOR_EACH_ACCOUNT(account, space) {
		sizing_note_packed(&account->sizing, pool_final_bytes(pager->pool, handle));
		if (had_flash_copy)
			sizing_note_outdated(&account->sizing);
	}
}

void pageout_store_bytes(struct space *space, page_no page, const char *bytes, bool has_marker)
{
	struct pager *pager = space->pager;

	space->entry->age += (uint32_t)(AGE_TURNOVER / space_present_pages(space)) ?: 1;
	/* An empty page reads as zeros, so a page of zeros needs no handle. */
	if (bytes_are_zero(bytes, pager->page_bytes)) {
		space_discard(space, range_of(page));
		pager->counts->zero_pages++;
	} else {
		put(space, page, bytes, has_marker);
	}
	space->entry->pages_out++;
	pager->counts->pages_out++;
}

void pageout_store(struct space *space, unsigned at)
{
	pageout_store_bytes(space, space->batch.page[at],
			    channel_page(space->agent.channel, at, space->pager->page_bytes),
			    space->pageout.marked & 1U << at);
	space->pageout.unstored &= ~(1U << at);
}

void pageout_store_next(struct space *space)
{
	pageout_store(space, (unsigned)__builtin_ctz(space->pageout.unstored));
}

void pageout_work(struct space *space)
{
	if (space->pageout.unstored)
		pageout_store_next(space);
	if (space->pageout.unstored)
		work_defer(space);
}

void pageout_end(struct space *space)
{
	space->pageout.unstored = 0;
}
