#include "libfass/staging.h"

#include "common/uffd.h"
#include "libfass/sys.h"

#include <string.h>
#include <sys/uio.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#define REMAP_FLAGS (MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)

static size_t area_bytes(const struct staging *staging)
{
	return channel_pages(staging->page_bytes) * staging->page_bytes;
}

static char *area_page(const struct staging *staging, size_t index)
{
	return staging->area + index * staging->page_bytes;
}

static void *source_page(const struct staging *staging, size_t index)
{
	return (void *)(uintptr_t)staging->channel->address[index];
}

static void unregister_area(const struct staging *staging)
{
	struct uffdio_range range = {.start = (uintptr_t)staging->area, .len = area_bytes(staging)};

	sys(ioctl, staging->uffd, UFFDIO_UNREGISTER, &range);
}

void staging_reset(const struct staging *staging)
{
	size_t bytes = area_bytes(staging);
	struct uffdio_register target = {
		.range = {.start = (uintptr_t)staging->area, .len = bytes},
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	/* Discarding registered pages would raise an event, and wait for the daemon to read it. */
	unregister_area(staging);
	if (staging->evict == WIRE_EVICT_REMAP) {
		sys_mmap(staging->area, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
			 -1);
		sys(madvise, staging->area, bytes, MADV_DONTFORK);
		return;
	}
	if (sys(madvise, staging->area, bytes, MADV_DONTNEED) < 0) { /* after mlockall() */
		sys(munlock, staging->area, bytes);
		sys(madvise, staging->area, bytes, MADV_DONTNEED);
	}
	/* The target of a move has to be registered. */
	sys(ioctl, staging->uffd, UFFDIO_REGISTER, &target);
}

/* How many pages from `first` on are neighbours with the same result. */
static size_t run_length(const struct staging *staging, size_t first)
{
	const struct channel *order = staging->channel;
	size_t end = first + 1;

	while (end < order->count && order->result[end] == order->result[first] &&
	       order->address[end] == order->address[end - 1] + staging->page_bytes)
		end++;
	return end - first;
}

static bool is_present(void *page)
{
	unsigned char state = 0;

	return sys(mincore, page, 1L, &state) == 0 && (state & 1);
}

/* Both methods return how many pages they took, or why they took none. */
static long move_run(const struct staging *staging, size_t first, size_t pages)
{
	struct uffdio_move move = {
		.dst = (uintptr_t)area_page(staging, first),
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
	/* Believing a failure wrongly would discard the page, so look at where it is. */
	if (is_present(area_page(staging, first)) && !is_present(source_page(staging, first)))
		return 1;
	return status;
}

/* Unlike a move, mremap() goes ahead while an unmap is on its way to the daemon. */
static bool mappings_are_changing(const struct staging *staging)
{
	struct uffdio_zeropage probe = {
		.range = {.start = (uintptr_t)staging->anchor + ANCHOR_TAG * staging->page_bytes,
			  .len = staging->page_bytes},
	};

	return sys(ioctl, staging->uffd, UFFDIO_ZEROPAGE, &probe) == -EAGAIN ||
	       staging->channel->disturbed;
}

static long remap_run(const struct staging *staging, size_t first, size_t pages)
{
	size_t bytes = pages * staging->page_bytes;
	void *source = source_page(staging, first);

	/* MADV_COLD fails on locked pages, which mremap() would take and unlock. */
	if (sys(madvise, source, bytes, MADV_COLD) < 0)
		return -EINVAL;
	if (mappings_are_changing(staging))
		return -EAGAIN;
	if (syscall(SYS_mremap, source, bytes, bytes, REMAP_FLAGS, area_page(staging, first)) == -1)
		return -EINVAL;
	return (long)pages;
}

void staging_take(const struct staging *staging)
{
	uint8_t *result = staging->channel->result;
	size_t singly_until = 0;

	for (size_t at = 0; at < staging->channel->count;) {
		size_t pages = at < singly_until ? 1 : run_length(staging, at);
		long taken = staging->evict == WIRE_EVICT_MOVE ? move_run(staging, at, pages)
							       : remap_run(staging, at, pages);

		if (taken == -EAGAIN)
			return;
		if (taken > 0) {
			memset(result + at, CHANNEL_TAKEN, (size_t)taken);
			at += (size_t)taken;
		} else if (pages > 1) {
			/* The run may cross from one mapping into another. */
			singly_until = at + pages;
		} else {
			result[at++] = taken == -EBUSY	  ? CHANNEL_SHARED
				       : taken == -ENOENT ? CHANNEL_HOLE
							  : CHANNEL_REFUSED;
		}
	}
}

/*
 * The kernel reads the pages through its own mapping. Where page tables are shadowed, as in some
 * virtual machines, that saves a third of the cost of taking a page out.
 */
static bool copy_by_kernel(const struct iovec *to, const struct iovec *from)
{
	long self = sys(gettid);

	return sys(process_vm_readv, self, to, 1L, from, 1L, 0L) == (long)to->iov_len;
}

static void hand_over_run(const struct staging *staging, size_t first, size_t pages, bool by_kernel)
{
	size_t bytes = pages * staging->page_bytes;
	struct iovec to = {channel_page(staging->channel, first, staging->page_bytes), bytes};
	struct iovec from = {area_page(staging, first), bytes};

	if (!by_kernel || !copy_by_kernel(&to, &from))
		memcpy(to.iov_base, from.iov_base, bytes);
}

void staging_hand_over(const struct staging *staging, bool by_kernel)
{
	const struct channel *order = staging->channel;

	if (staging->evict == WIRE_EVICT_REMAP) {
		/* The pages came with their mapping's registration, protection and key. */
		unregister_area(staging);
		if (sys(pkey_mprotect, staging->area, area_bytes(staging), PROT_READ, 0) < 0)
			sys(mprotect, staging->area, area_bytes(staging), PROT_READ);
	}
	for (size_t first = 0, end; first < order->count; first = end + 1) {
		for (end = first; end < order->count && order->result[end] == CHANNEL_TAKEN; end++)
			;
		if (end > first)
			hand_over_run(staging, first, end - first, by_kernel);
	}
}

void staging_put_back(const struct staging *staging)
{
	size_t bytes = staging->page_bytes;

	/* A page that will not go back stays taken. */
	for (size_t at = 0; at < staging->channel->count; at++)
		if (staging->channel->result[at] == CHANNEL_TAKEN &&
		    syscall(SYS_mremap, area_page(staging, at), bytes, bytes, REMAP_FLAGS,
			    source_page(staging, at)) != -1)
			staging->channel->result[at] = CHANNEL_REFUSED;
}

size_t staging_list_shared(const struct staging *staging, uint64_t *addresses)
{
	size_t count = 0;

	for (size_t at = 0; at < staging->channel->count; at++)
		if (staging->channel->result[at] == CHANNEL_SHARED)
			addresses[count++] = staging->channel->address[at];
	return count;
}

void staging_unshare(const struct staging *staging, const uint64_t *addresses, size_t count)
{
	for (size_t first = 0, end; first < count; first = end) {
		for (end = first + 1; end < count; end++)
			if (addresses[end] != addresses[end - 1] + staging->page_bytes)
				break;
		sys(madvise, (uintptr_t)addresses[first], (end - first) * staging->page_bytes,
		    MADV_POPULATE_WRITE);
	}
}
