/*
 * evict = move, for Linux 6.8 and later.
 *
 * UFFDIO_MOVE does the hard part by itself. It refuses a page that is pinned, locked or shared with
 * a fork, and it refuses every page while a change to the mappings is on its way to the daemon. So
 * the agent needs no lock against the program's threads.
 */
#include "libfass/method.h"

#include "common/sys.h"
#include "common/uffd.h"

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

/* The target of a move has to be empty and registered. */
static void prepare_area(const struct staging *staging)
{
	size_t bytes = staging->pages * staging->page_bytes;
	struct uffdio_register target = {
		.range = {.start = (uintptr_t)staging->area, .len = bytes},
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	/* The first call fails if the program's mlockall() has locked the area. */
	if (sys(madvise, staging->area, bytes, MADV_DONTNEED) < 0) {
		sys(munlock, staging->area, bytes);
		sys(madvise, staging->area, bytes, MADV_DONTNEED);
	}
	sys(ioctl, staging->uffd, UFFDIO_REGISTER, &target);
}

static void start(struct staging *staging)
{
	staging_open(staging, PROT_READ | PROT_WRITE);
	prepare_area(staging);
}

static bool is_present(void *page)
{
	unsigned char state = 0;

	return sys(mincore, page, 1L, &state) == 0 && (state & 1);
}

static long move_run(const struct staging *staging, size_t first, size_t pages)
{
	struct uffdio_move move = {
		.dst = (uintptr_t)staging_page(staging, first),
		.src = staging->channel->address[first],
		.len = pages * staging->page_bytes,
		.mode = UFFDIO_MOVE_MODE_DONTWAKE,
	};
	long status = staging->channel->disturbed ? -EAGAIN
						  : sys(ioctl, staging->uffd, UFFDIO_MOVE, &move);

	if (status == 0)
		return (long)pages;
	if (move.move > 0)
		return (long)((size_t)move.move / staging->page_bytes);
	/* If the page had moved in spite of the failure, it would be discarded with the area. */
	if (is_present(staging_page(staging, first)) && !is_present(staging_home(staging, first)))
		return 1;
	return status;
}

/* A move needs the same protection at both ends, and only says EINVAL if that is what it lacks. */
static long take_run(struct staging *staging, size_t first, size_t pages)
{
	size_t bytes = pages * staging->page_bytes;
	char *target = staging_page(staging, first);
	long taken = move_run(staging, first, pages);

	if (taken != -EINVAL || !(staging->expects_code || staging->channel->expects_code) ||
	    sys(mprotect, target, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) < 0)
		return taken;
	taken = move_run(staging, first, pages);
	sys(mprotect, target, bytes, PROT_READ | PROT_WRITE);
	return taken;
}

static long check_and_take_run(struct staging *staging, size_t first, size_t pages)
{
	return staging_check_source(staging, first, pages) ?: take_run(staging, first, pages);
}

/* A page that a fork has shared stays so until it is written, even after the child has gone. */
static void unshare_pages(const uint64_t *addresses, size_t count, size_t page_bytes)
{
	for (size_t first = 0, end; first < count; first = end) {
		for (end = first + 1;
		     end < count && addresses[end] == addresses[end - 1] + page_bytes; end++)
			;
		sys(madvise, (uintptr_t)addresses[first], (end - first) * page_bytes,
		    MADV_POPULATE_WRITE);
	}
}

static void serve(struct staging *staging)
{
	uint64_t shared[CHANNEL_MAX_PAGES];
	size_t count = 0;

	if (!staging_claim(staging))
		return;
	staging_take(staging, staging_check_sources(staging) == 0 ? take_run : check_and_take_run);
	staging_hand_over(staging);
	/* Unsharing may fault, so it comes after the answer, when the channel is no longer ours. */
	for (size_t at = 0; at < staging->channel->count; at++)
		if (staging->channel->result[at] == CHANNEL_SHARED)
			shared[count++] = staging->channel->address[at];
	staging_announce(staging, CHANNEL_ANSWERED);
	staging_unregister(staging);
	prepare_area(staging);
	unshare_pages(shared, count, staging->page_bytes);
}

const struct method method_move = {start, serve};
