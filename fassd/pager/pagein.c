#include "fassd/pager/pagein.h"

#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>

/* With a page from flash come at most this many others that the same read has brought. */
#define MAX_FLASH_NEIGHBOURS 3

/* The run of pages to copy. They are counted in steps from the page that is wanted. */
struct window {
	struct space *space;
	page_no page;
	bool is_backward;
	uint32_t pages;
	char *bytes; /* of the page that is wanted, with the others around it; NULL for zeros */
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

struct readahead pagein_readahead(struct space *space, page_no page)
{
	uint32_t most = space->pager->zero_pages;

	if (pagemap_get(&space->map, page).state != PAGE_EMPTY)
		return streams_predict(&space->pageins.streams, page, most);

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

static bool is_on_flash(const struct pool *pool, handle_id handle)
{
	return pool_locate(pool, handle, NULL) == POOL_ON_FLASH;
}

/* Adds only pages that the pool has in RAM, because the fault must not wait for the others. */
static void extend_from_store(struct window *window, uint64_t max_pages, bool only_from_flash)
{
	struct pool *pool = window->space->pager->pool;

	for (; window->pages < max_pages; window->pages++) {
		struct entry entry = entry_at(window, window->pages);

		if (entry.state != PAGE_OUT ||
		    (only_from_flash && !is_on_flash(pool, entry.handle)) ||
		    pool_peek(pool, entry.handle, bytes_at(window, window->pages)) < 0)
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
		pool_prefetch(window->space->pager->pool, entry.handle);
	}
}

static int gather(struct window *window, const struct pagein *pagein, uint64_t room,
		  bool has_awaited_read)
{
	struct pager *pager = window->space->pager;
	struct entry entry = entry_at(window, 0);
	bool reads_ahead = pager->config.readahead || pagein->origin == ORIGIN_PREFETCH;
	uint32_t pages = pagein->readahead.pages;

	if (entry.state == PAGE_EMPTY) {
		while (window->pages < MIN(pages, room) &&
		       entry_at(window, window->pages).state == PAGE_EMPTY)
			window->pages++;
		return 0;
	}
	pages = reads_ahead ? MIN(pages, pager->scratch_pages) : 1;
	window->bytes = pager->scratch;
	if (window->is_backward)
		window->bytes += (pager->scratch_pages - 1) * pager->page_bytes;

	int status = pool_get(pager->pool, entry.handle, window->bytes);

	/*
	 * Outside a stream, a page from flash that needed no read was fetched along with another.
	 * That shows that its neighbours on flash are used together, so some of them come too.
	 */
	room = MIN(room, pager->scratch_pages);
	if (status == 0 && pages > 1)
		extend_from_store(window, MIN(pages, room), false);
	else if (status == 0 && reads_ahead && !has_awaited_read &&
		 is_on_flash(pager->pool, entry.handle))
		extend_from_store(window, MIN(1 + MAX_FLASH_NEIGHBOURS, room), true);
	/* A fault that still waits for its read has started these reads at its first try. */
	if (pages > 2 && (status == 0 || (status == -EINPROGRESS && !has_awaited_read)))
		prefetch(window, pages);
	return status;
}

/* Ends the window before the first page that was discarded unseen, which may leave it empty. */
static int cut_at_discard(struct window *window)
{
	page_no first = page_at(window, window->is_backward ? window->pages - 1 : 0);
	uint64_t sure = markers_survey(window->space, (struct range){first, first + window->pages});

	for (uint32_t step = 0; step < window->pages; step++) {
		page_no page = page_at(window, step);

		if (!entry_at(window, step).has_marker || (sure >> (page - first) & 1))
			continue;

		int status = markers_check(window->space, page);

		if (status <= 0) {
			window->pages = step;
			return step ? 0 : status;
		}
	}
	return 0;
}

static void note_arrival(struct space *space, page_no page, bool was_faulted)
{
	struct pager *pager = space->pager;
	struct entry entry = pagemap_get(&space->map, page);
	struct entry resident = {.state = PAGE_RESIDENT, .use = use_new()};

	if (entry.state == PAGE_OUT) {
		resident.handle = pool_settle(pager->pool, entry.handle);
		resident.idle_rank = entry.idle_rank;
		resident.use = use_returned(entry.use, space->entry->age, was_faulted);
		SPACE_FOR_EACH_ACCOUNT(account, space)
			account_note_return(account, entry.use, space->entry->age, was_faulted);
		space->entry->pages_in++;
		pager->counts->pages_in++;
		pager->counts->read_ahead_pages += !was_faulted;
	} else {
		pager->counts->filled_pages++;
	}
	if (!space_set_page(space, page, resident))
		user_warn_of_quota(space->user);
}

/* Copies the window, or some of it, and sets `brought` to the pages that arrived. */
static int copy(const struct window *window, enum origin origin, struct range *brought)
{
	struct space *space = window->space;
	struct pager *pager = space->pager;
	uint32_t lowest = window->is_backward ? window->pages - 1 : 0;
	page_no first = page_at(window, lowest);
	struct ledger *ledger = pager->ledger;

	ledger->copy = (struct uffdio_copy){
		.dst = space_address(space, first),
		.src = (uintptr_t)(window->bytes ? bytes_at(window, lowest) : pager->zeros),
		.len = window->pages * pager->page_bytes,
	};
	VAULT_STORE(pager->vault, ledger->copying, space->uffd);

	int64_t bytes = uffd_run_copy(space->uffd, &ledger->copy);

	*brought = (struct range){first, first + (uint64_t)MAX(bytes, 0) / pager->page_bytes};
	for (page_no page = first; page < brought->end; page++)
		note_arrival(space, page, page == window->page && origin != ORIGIN_PREFETCH);
	VAULT_STORE(pager->vault, ledger->copying, 0);
	return (int)MIN(bytes, 0);
}

/* How long the window can be. A copy past the end of a growing heap would fail as a whole. */
static uint64_t pages_to_edge(const struct window *window)
{
	struct range mapped = ranges_around(&window->space->layout.registered, window->page);

	if (!range_has(mapped, window->page))
		mapped = RANGE_ALL;
	return window->is_backward ? window->page - mapped.first + 1 : mapped.end - window->page;
}

int pagein_run(const struct pagein *pagein, uint64_t room, bool has_awaited_read)
{
	struct space *space = pagein->space;
	struct window window = {space, pagein->page, pagein->readahead.is_backward, 1, NULL};
	struct range brought = {0};
	int status =
		gather(&window, pagein, MIN(room, pages_to_edge(&window)) ?: 1, has_awaited_read);

	if (status < 0)
		return status;
	if (window.bytes)
		status = cut_at_discard(&window);
	while (window.pages) {
		status = copy(&window, pagein->origin, &brought);
		if (range_has(brought, pagein->page) || window.pages == 1 || status == -EAGAIN ||
		    status == -ESRCH)
			break;
		/* The window runs past its mapping, or into a page that is there. */
		window.pages = status == -ENOENT ? window.pages / 2 : 1;
	}
	/*
	 * The map of a fork's child can be wrong in two ways. A page may be there although the map
	 * says that it is out, if the fork came just before the agent took it. Or it may have no
	 * mapping, if fork() left that out, and no event will ever say so.
	 */
	if (status == -EEXIST || (status == -ENOENT && pagein->origin == ORIGIN_PREFETCH &&
				  (status = space_probe(space)) == 0))
		space_drop_page(space, pagein->page, PAGE_EMPTY);
	if (brought.end > brought.first && pagein->origin == ORIGIN_THREAD)
		streams_advance(&space->pageins.streams, pagein->readahead, brought);
	space->pager->pageins.window_pages = pagein->readahead.pages;
	return status;
}
