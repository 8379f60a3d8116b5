#include "fassd/swapdev/census.h"

#include "common/util.h"
#include "fassd/kernel/clock.h"

#include <errno.h>
#include <unistd.h>

#define BUFFER_PAGES 16U
#define STEP_NS 10000000

void census_start(struct census *census)
{
	census->next_page = 0;
	census->is_running =
		table_reserve(&census->buffer, BUFFER_PAGES * (size_t)getpagesize()) == 0;
	if (!census->is_running)
		return;
	pthread_mutex_lock(engine_mutex(census->engine));
	map_doubt(census->map);
	pthread_mutex_unlock(engine_mutex(census->engine));
}

void census_abandon(struct census *census)
{
	table_free(&census->buffer);
	census->is_running = false;
}

static int read_pages(const struct census *census, uint32_t first, uint32_t count)
{
	const size_t bytes = count * (size_t)getpagesize();
	const ssize_t got =
		pread(census->fd, census->buffer.base, bytes, (off_t)first * getpagesize());

	return got < 0 ? -errno : (size_t)got < bytes ? -ENODATA : 0;
}

/* A page that is lost has still been asked for, but those after it may not have been. */
static bool ask_for(const struct census *census, uint32_t first, uint32_t count)
{
	if (read_pages(census, first, count) == 0)
		return true;
	for (uint32_t page = first; page < first + count; page++) {
		const int status = read_pages(census, page, 1);

		if (status < 0 && status != -EIO)
			return false;
	}
	return true;
}

/* zram's own count guards against a kernel that would answer for a page without asking for it. */
static void drop_dead_pages(const struct census *census)
{
	const uint64_t live_pages = zram_figures(census->zram).backed_pages;

	pthread_mutex_lock(engine_mutex(census->engine));
	map_drop_doubted(census->map, live_pages);
	engine_unlock_and_wake(census->engine);
}

void census_step(struct census *census)
{
	const uint64_t end_ns = clock_ns() + STEP_NS;

	while (census->next_page < census->zram_pages) {
		const uint32_t count = MIN(BUFFER_PAGES, census->zram_pages - census->next_page);

		if (!ask_for(census, census->next_page, count))
			break;
		census->next_page += count;
		if (census->next_page == census->zram_pages)
			drop_dead_pages(census);
		else if (clock_ns() >= end_ns)
			return;
	}
	census_abandon(census);
}
