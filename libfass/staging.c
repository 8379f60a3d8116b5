#include "libfass/staging.h"

#include "common/sys.h"
#include "common/uffd.h"
#include "common/util.h"

#include <sys/socket.h>

bool staging_await_daemon(const struct staging *staging)
{
	char byte;
	long got;

	do
		got = sys(read, staging->socket, &byte, sizeof(byte));
	while (got == -EINTR);
	return got > 0;
}

void staging_notify_daemon(const struct staging *staging)
{
	while (sys(sendto, staging->socket, "", 1L, MSG_NOSIGNAL, NULL, 0) == -EINTR)
		;
}

/* A batch that is suspended is marked as missed, so that the daemon wakes us again for it. */
bool staging_claim(const struct staging *staging)
{
	uint32_t seen = staging->channel->state;

	while (seen == CHANNEL_POSTED || seen == CHANNEL_SUSPENDED) {
		uint32_t next = seen == CHANNEL_POSTED ? CHANNEL_CLAIMED : CHANNEL_MISSED;

		if (atomic_compare_exchange_strong(&staging->channel->state, &seen, next))
			return next == CHANNEL_CLAIMED;
	}
	return false;
}

void staging_announce(const struct staging *staging, enum channel_state state)
{
	staging->channel->state = state;
	staging_notify_daemon(staging);
}

char *staging_page(const struct staging *staging, size_t index)
{
	return staging->area + index * staging->page_bytes;
}

void *staging_home(const struct staging *staging, size_t index)
{
	return (void *)(uintptr_t)staging->channel->address[index];
}

char *staging_map(char *address, size_t bytes, int protection, int placement)
{
	char *empty =
		sys_mmap(address, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS | placement, -1);

	if (empty)
		sys(madvise, empty, bytes, MADV_DONTFORK);
	return empty;
}

void staging_truncate(struct staging *staging, size_t first)
{
	if (first < staging->pages)
		sys(munmap, staging_page(staging, first),
		    (staging->pages - first) * staging->page_bytes);
	staging->pages = first;
}

void staging_open(struct staging *staging, int protection)
{
	size_t pages = channel_pages(staging->page_bytes);

	staging_truncate(staging, 0);
	staging->area = staging_map(NULL, pages * staging->page_bytes, protection, 0);
	staging->pages = staging->area ? pages : 0;
	staging->channel->staging = (uintptr_t)staging->area;
}

void staging_unregister(const struct staging *staging)
{
	struct uffdio_range range = {(uintptr_t)staging->area,
				     staging->pages * staging->page_bytes};

	sys(ioctl, staging->uffd, UFFDIO_UNREGISTER, &range);
}

/* How many pages from `first` on are neighbours with the same result. */
static size_t run_length(const struct staging *staging, size_t first)
{
	const struct channel *batch = staging->channel;
	size_t end = first + 1;

	while (end < batch->count && batch->result[end] == batch->result[first] &&
	       batch->address[end] == batch->address[end - 1] + staging->page_bytes)
		end++;
	return end - first;
}

static struct uffdio_range home_range(const struct staging *staging, size_t first, size_t pages)
{
	return (struct uffdio_range){staging->channel->address[first], pages * staging->page_bytes};
}

static long find_mapping(const struct staging *staging, struct uffdio_range range)
{
	long status = sys(ioctl, staging->uffd, UFFDIO_CONTINUE,
			  &(struct uffdio_continue){.range = range});

	return staging->channel->disturbed ? -EAGAIN : uffd_mapping_status((int)status);
}

long staging_check_source(const struct staging *staging, size_t first, size_t pages)
{
	return find_mapping(staging, home_range(staging, first, pages));
}

long staging_check_sources(const struct staging *staging)
{
	const struct channel *channel = staging->channel;
	uint64_t low = UINT64_MAX, high = 0;

	for (size_t at = 0; at < channel->count; at++) {
		low = MIN(low, channel->address[at]);
		high = MAX(high, channel->address[at]);
	}
	return find_mapping(staging, (struct uffdio_range){low, high - low + staging->page_bytes});
}

/* A discard that raises no event is missed until this is done, so it is not left to the daemon. */
static void leave_markers(const struct staging *staging, size_t first, size_t pages)
{
	struct channel *channel = staging->channel;
	struct uffdio_writeprotect markers = {home_range(staging, first, pages),
					      UFFDIO_WRITEPROTECT_MODE_WP};

	if (channel->wants_markers && sys(ioctl, staging->uffd, UFFDIO_WRITEPROTECT, &markers) == 0)
		channel->marked |= ((UINT32_C(1) << pages) - 1) << first;
}

void staging_take(struct staging *staging,
		  long (*take_run)(struct staging *staging, size_t first, size_t pages))
{
	uint8_t *result = staging->channel->result;
	size_t singly_until = 0;

	for (size_t at = 0; at < staging->channel->count;) {
		size_t pages = at < singly_until ? 1 : run_length(staging, at);
		long taken = take_run(staging, at, pages);

		/* The mappings are changing, so the rest of the batch may be out of date. */
		if (taken == -EAGAIN)
			return;
		if (taken > 0) {
			memset(result + at, CHANNEL_TAKEN, (size_t)taken);
			leave_markers(staging, at, (size_t)taken);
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

void staging_hand_over(const struct staging *staging)
{
	for (size_t at = 0; at < staging->channel->count; at++)
		if (staging->channel->result[at] == CHANNEL_TAKEN)
			memcpy(channel_page(staging->channel, at, staging->page_bytes),
			       staging_page(staging, at), staging->page_bytes);
}
