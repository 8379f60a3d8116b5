/*
 * With remap, a failure can cost us address space. Up to Linux 6.12 at least, mremap() unmaps its
 * destination before it checks the source, so a failed call may leave a hole in the staging area.
 * Any thread's next mmap() can land there, and mapping over the hole would destroy that memory.
 *
 * So the source is checked first, which makes failures rare. After one, the destination is ours
 * again only if it can be mapped without replacing anything. Otherwise nothing tells whose it is:
 * it is forfeited, never to be touched again, and the next order gets a new area.
 */
#include "libfass/staging.h"

#include "common/sys.h"
#include "common/uffd.h"

#include <string.h>
#include <sys/uio.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

#define REMAP_FLAGS (MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)

/* Each may leak a mapping, so a cause that lasts must not be met again and again. */
#define MAX_FORFEITS 64

static size_t area_bytes(const struct staging *staging)
{
	return staging->pages * staging->page_bytes;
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

/* `address` is NULL, or `placement` is one of the MAP_FIXED flags. */
static char *map_empty(const struct staging *staging, char *address, size_t pages, int placement)
{
	size_t bytes = pages * staging->page_bytes;
	int protection = staging->evict == WIRE_EVICT_MOVE ? PROT_READ | PROT_WRITE : PROT_NONE;
	char *empty =
		sys_mmap(address, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS | placement, -1);

	if (empty)
		sys(madvise, empty, bytes, MADV_DONTFORK);
	return empty;
}

/* Unmaps the area from `first` on. */
static void truncate_area(struct staging *staging, size_t first)
{
	if (first < staging->pages)
		sys(munmap, area_page(staging, first),
		    (staging->pages - first) * staging->page_bytes);
	staging->pages = first;
}

static void forfeit(struct staging *staging, size_t first, size_t pages)
{
	truncate_area(staging, first + pages);
	staging->pages = first;
	staging->forfeits++;
}

void staging_close(struct staging *staging)
{
	truncate_area(staging, 0);
}

static void replace_area(struct staging *staging)
{
	size_t pages = channel_pages(staging->page_bytes);

	staging_close(staging);
	staging->area =
		staging->forfeits < MAX_FORFEITS ? map_empty(staging, NULL, pages, 0) : NULL;
	staging->pages = staging->area ? pages : 0;
	staging->channel->staging = (uintptr_t)staging->area;
}

static void prepare_for_move(const struct staging *staging)
{
	size_t bytes = area_bytes(staging);
	struct uffdio_register target = {
		.range = {.start = (uintptr_t)staging->area, .len = bytes},
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	if (sys(madvise, staging->area, bytes, MADV_DONTNEED) < 0) { /* after mlockall() */
		sys(munlock, staging->area, bytes);
		sys(madvise, staging->area, bytes, MADV_DONTNEED);
	}
	/* The target of a move has to be registered. */
	sys(ioctl, staging->uffd, UFFDIO_REGISTER, &target);
}

void staging_reset(struct staging *staging)
{
	/* Discarding registered pages would raise an event, and wait for the daemon to read it. */
	unregister_area(staging);
	if (staging->pages < channel_pages(staging->page_bytes))
		replace_area(staging);
	else if (staging->evict == WIRE_EVICT_REMAP &&
		 !map_empty(staging, staging->area, staging->pages, MAP_FIXED))
		forfeit(staging, 0, staging->pages);
	if (staging->evict == WIRE_EVICT_MOVE)
		prepare_for_move(staging);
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

/* A move needs the same protection at both ends, and does not say that this is what it lacks. */
static long move_data_or_code(const struct staging *staging, size_t first, size_t pages)
{
	size_t bytes = pages * staging->page_bytes;
	char *target = area_page(staging, first);
	long taken = move_run(staging, first, pages);

	if (taken != -EINVAL || !staging->takes_code ||
	    sys(mprotect, target, bytes, PROT_READ | PROT_WRITE | PROT_EXEC) < 0)
		return taken;
	taken = move_run(staging, first, pages);
	sys(mprotect, target, bytes, PROT_READ | PROT_WRITE);
	return taken;
}

/*
 * mremap() checks less than a move does, and too late. A copy from an unreadable page changes
 * nothing, and tells what we need: -EAGAIN while an unmap is on its way to the daemon, and -ENOENT
 * unless the range lies within one registered mapping.
 */
static long check_source(const struct staging *staging, void *source, size_t bytes)
{
	struct uffdio_copy probe = {
		.dst = (uintptr_t)source,
		.src = (uintptr_t)staging->anchor + ANCHOR_TAG * staging->page_bytes,
		.len = bytes,
	};
	long status = sys(ioctl, staging->uffd, UFFDIO_COPY, &probe);

	if (staging->channel->disturbed)
		return -EAGAIN;
	return status == -EFAULT || status == -EEXIST ? 0 : status;
}

static long remap_run(struct staging *staging, size_t first, size_t pages)
{
	size_t bytes = pages * staging->page_bytes;
	void *source = source_page(staging, first);
	char *target = area_page(staging, first);

	/* MADV_COLD fails on locked pages, which mremap() would take and unlock. */
	if (first + pages > staging->pages || sys(madvise, source, bytes, MADV_COLD) < 0)
		return -EINVAL;

	long status = check_source(staging, source, bytes);

	if (status < 0)
		return status;
	if (sys(mremap, source, bytes, bytes, REMAP_FLAGS, target) == (long)target)
		return (long)pages;
	if (map_empty(staging, target, pages, MAP_FIXED_NOREPLACE))
		return -EINVAL;
	forfeit(staging, first, pages);
	return -EAGAIN;
}

void staging_take(struct staging *staging)
{
	uint8_t *result = staging->channel->result;
	size_t singly_until = 0;

	for (size_t at = 0; at < staging->channel->count;) {
		size_t pages = at < singly_until ? 1 : run_length(staging, at);
		long taken = staging->evict == WIRE_EVICT_MOVE
				     ? move_data_or_code(staging, at, pages)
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

bool staging_put_back(const struct staging *staging)
{
	size_t bytes = staging->page_bytes;

	for (size_t at = 0; at < staging->channel->count; at++) {
		void *home = source_page(staging, at);
		unsigned char state;

		if (staging->channel->result[at] != CHANNEL_TAKEN)
			continue;

		long status = sys(mremap, area_page(staging, at), bytes, bytes, REMAP_FLAGS, home);

		/* A page that will not go back stays taken, which needs its mapping. */
		if (status == (long)home)
			staging->channel->result[at] = CHANNEL_REFUSED;
		else if (sys(mincore, home, 1L, &state) < 0)
			return false;
	}
	return true;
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
