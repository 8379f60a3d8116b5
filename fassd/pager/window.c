#include "fassd/pager/window.h"

#include "common/log.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <string.h>

/* With a page from flash come at most this many that the same read has brought. */
#define MAX_FLASH_NEIGHBOURS 3

struct window {
	struct space *space;
	page_no page; /* the fault's */
	bool is_backward;
	uint32_t pages;
	char *bytes; /* of the fault's page, with the others around it; NULL for zeros */
};

static page_no page_at(const struct window *window, uint32_t step)
{
	return window->is_backward ? window->page - step : window->page + step;
}

static char *bytes_at(const struct window *window, uint32_t step)
{
	size_t distance = step * window->space->pager->page_bytes;

	return window->is_backward ? window->bytes - distance : window->bytes + distance;
}

static struct entry entry_at(const struct window *window, uint32_t step)
{
	return pagemap_get(&window->space->map, page_at(window, step));
}

struct reach window_reach(struct space *space, page_no page)
{
	uint32_t most = space->pager->zero_pages;

	if (pagemap_get(&space->map, page).state != PAGE_EMPTY)
		return streams_predict(&space->streams, page, most);

	struct range around = {page - MIN(page, most), page + most + 1};
	uint64_t below = 0, above = 0;

	PAGEMAP_FOR_EACH(used, &space->map, around, PAGES_ANY) {
		if (used < page)
			below |= UINT64_C(1) << (page - used - 1);
		else
			above |= UINT64_C(1) << (used - page - 1);
	}
	return policy_fill(page, below, above);
}

static void extend_with_zeros(struct window *window, uint32_t max_pages)
{
	while (window->pages < max_pages && entry_at(window, window->pages).state == PAGE_EMPTY)
		window->pages++;
}

static bool is_on_flash(const struct window *window, slot_id slot)
{
	size_t bytes;

	return store_locate(window->space->pager->store, slot, &bytes) == STORE_ON_FLASH;
}

static void extend_from_store(struct window *window, uint32_t max_pages, bool only_from_flash)
{
	struct store *store = window->space->pager->store;

	for (; window->pages < max_pages; window->pages++) {
		struct entry entry = entry_at(window, window->pages);

		if (entry.state != PAGE_OUT ||
		    (only_from_flash && !is_on_flash(window, entry.slot)) ||
		    store_peek(store, entry.slot, bytes_at(window, window->pages)) < 0)
			return;
	}
}

/* Starts the reads for the pages that a stream will want next. */
static void prefetch(const struct window *window, uint32_t pages)
{
	for (uint32_t step = window->pages; step < window->pages + pages; step++) {
		struct entry entry = entry_at(window, step);

		if (entry.state != PAGE_OUT)
			return;
		store_prefetch(window->space->pager->store, entry.slot);
	}
}

static int gather(struct window *window, const struct fault *fault, uint64_t room)
{
	struct pager *pager = window->space->pager;
	struct entry entry = entry_at(window, 0);
	bool reads_ahead = pager->config.readahead || fault->origin == ORIGIN_ERRAND;
	uint32_t reach = fault->reach.pages;

	if (entry.state == PAGE_EMPTY) {
		extend_with_zeros(window, (uint32_t)MIN(reach, room));
		return 0;
	}
	reach = reads_ahead ? MIN(reach, pager->scratch_pages) : 1;
	window->bytes = pager->scratch;
	if (window->is_backward)
		window->bytes += (pager->scratch_pages - 1) * pager->page_bytes;

	int status = store_get(pager->store, entry.slot, window->bytes);

	/* A page that came with an earlier read shows that flash neighbours are used together. */
	bool has_awaited_read = fault->has_room;

	room = MIN(room, pager->scratch_pages);
	if (status == 0 && reach > 1)
		extend_from_store(window, (uint32_t)MIN(reach, room), false);
	else if (status == 0 && reads_ahead && !has_awaited_read && is_on_flash(window, entry.slot))
		extend_from_store(window, (uint32_t)MIN(1 + MAX_FLASH_NEIGHBOURS, room), true);
	/* A fault that is tried again for its read has made its wishes already. */
	if (reach > 2 && (status == 0 || (status == -EINPROGRESS && !has_awaited_read)))
		prefetch(window, reach);
	return status;
}

static void note_arrival(struct space *space, page_no page, bool was_faulted)
{
	struct pager *pager = space->pager;
	struct entry entry = pagemap_get(&space->map, page);
	struct entry resident = {.state = PAGE_RESIDENT, .use = use_new()};

	if (entry.state == PAGE_OUT) {
		resident.slot = store_settle(pager->store, entry.slot);
		resident.use = use_returned(entry.use, space->age, was_faulted);
		if (was_faulted && use_is_recent(entry.use, space->age))
			SPACE_FOR_EACH_ACCOUNT(account, space)
				gauge_note_quick_return(&account->gauge);
		space->pages_in++;
		pager->stats.pages_in++;
		pager->stats.pages_read_ahead += !was_faulted;
	} else {
		pager->stats.pages_filled++;
	}
	if (!pagemap_set(&space->map, page, resident) && !space->user->is_warned) {
		space->user->is_warned = true;
		log_warning("user %u is past the limit on managed memory, or the daemon is out of "
			    "memory: further pages stay in RAM",
			    space->user->uid);
	}
}

/* Copies the window, or some of it, and sets `brought` to the pages that arrived. */
static int copy(const struct window *window, const struct fault *fault, struct range *brought)
{
	struct space *space = window->space;
	struct pager *pager = space->pager;
	uint32_t lowest = window->is_backward ? window->pages - 1 : 0;
	page_no first = page_at(window, lowest);
	int64_t bytes = uffd_copy(space->uffd, space_address(space, first),
				  window->bytes ? bytes_at(window, lowest) : pager->zeros,
				  window->pages * pager->page_bytes);

	*brought = (struct range){first, first + (uint64_t)MAX(bytes, 0) / pager->page_bytes};
	for (page_no page = first; page < brought->end; page++)
		note_arrival(space, page, page == fault->page && fault->origin != ORIGIN_ERRAND);
	return (int)MIN(bytes, 0);
}

/* How long the window can be. A copy past the end of a growing heap would fail as a whole. */
static uint64_t pages_to_edge(const struct window *window)
{
	struct range mapped = ranges_around(&window->space->registered, window->page);

	if (!range_has(mapped, window->page))
		mapped = RANGE_ALL;
	return window->is_backward ? window->page - mapped.first + 1 : mapped.end - window->page;
}

int window_bring(const struct fault *fault, uint64_t room)
{
	struct space *space = fault->space;
	struct window window = {space, fault->page, fault->reach.is_backward, 1, NULL};
	struct range brought = {0};
	int status = gather(&window, fault, MIN(room, pages_to_edge(&window)) ?: 1);

	if (status < 0)
		return status;
	for (;;) {
		status = copy(&window, fault, &brought);
		if (range_has(brought, fault->page) || window.pages == 1 || status == -EAGAIN ||
		    status == -ESRCH)
			break;
		/* The window runs past its mapping, or into a page that is there. */
		window.pages = status == -ENOENT ? window.pages / 2 : 1;
	}
	/*
	 * The page is there all the same, because a fork raced with its leaving. Or it has no
	 * mapping and no event will say so, because fork() left that out.
	 */
	if (status == -EEXIST || (status == -ENOENT && fault->origin == ORIGIN_ERRAND &&
				  (status = space_probe(space)) == 0))
		space_forget_page(space, fault->page);
	if (brought.end > brought.first && fault->origin == ORIGIN_THREAD)
		streams_advance(&space->streams, fault->reach, brought);
	space->pager->window_pages = fault->reach.pages;
	space_recount(space);
	return status;
}

const void *window_of_token(const struct space *space)
{
	struct pager *pager = space->pager;

	memset(pager->scratch, 0, pager->page_bytes);
	return memcpy(pager->scratch, &space->token, sizeof(space->token));
}
