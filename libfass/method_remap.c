/*
 * evict = remap, for kernels before 6.8. mremap() with MREMAP_DONTUNMAP moves pages to the staging
 * area and leaves their mapping behind, but it checks far less than UFFDIO_MOVE. That brings four
 * problems. docs/compatibility.md says what remains unsafe.
 *
 * It takes pages from a mapping that has just replaced ours. So the agent holds the layout lock,
 * which the preload's wrappers take for each unmap.
 *
 * It takes pinned pages. So the daemon looks for signs of pinning after the pages have left, when
 * no new pin can reach them, and has them put back if it finds any.
 *
 * It waits until its event is read, and only a fatal signal ends that wait. If the daemon and its
 * keeper both die, nobody is left to read the event or to send the signal. So they hold one end of
 * a pipe, and during a batch the kernel answers its closing with SIGKILL. Only the
 * first process of a pid namespace is immune to that.
 *
 * Up to Linux 6.12 at least, it unmaps its destination before it checks the source. So a failed
 * call may leave a hole in the staging area, where any thread's next mmap() can land, and mapping
 * over the hole would destroy that memory. The source is therefore checked first, which makes
 * failures rare. After one, the destination is ours again only if it can be mapped without
 * replacing anything. Otherwise it is forfeited, never to be touched again, and the next batch gets
 * a new area.
 */
#include "libfass/method.h"

#include "common/sys.h"
#include "common/uffd.h"
#include "common/wire.h"
#include "libfass/guard.h"
#include "libfass/notice.h"

#include <fcntl.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

#define REMAP_FLAGS (MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)

/* Each forfeit may leak a mapping, so a cause that lasts must not be met again and again. */
#define MAX_FORFEITS 64

/* This is longer than any unmap takes, unless it is waiting for a page itself. */
#define LAYOUT_PATIENCE_MS 2

static void set_kill_pipe(const struct staging *staging, int command, long argument)
{
	sys_number(SYS_FCNTL, staging->kill_pipe, command, argument);
}

/* The signal is aimed at this thread, so that it cannot hit a program that is exec'd later. */
static void start(struct staging *staging)
{
	struct f_owner_ex owner = {F_OWNER_TID, (pid_t)sys(gettid)};

	set_kill_pipe(staging, F_SETOWN_EX, (long)&owner);
	set_kill_pipe(staging, F_SETSIG, SIGKILL);
	staging->forfeits = 0;
	staging_open(staging, PROT_NONE);
}

/* Gives up these pages without unmapping them, and unmaps those that follow. */
static void forfeit(struct staging *staging, size_t first, size_t pages)
{
	staging_truncate(staging, first + pages);
	staging->pages = first;
	staging->forfeits++;
}

static void empty_area(struct staging *staging)
{
	staging_unregister(staging);
	if (staging->pages == channel_pages(staging->page_bytes)) {
		if (!staging_map(staging->area, staging->pages * staging->page_bytes, PROT_NONE,
				 MAP_FIXED))
			forfeit(staging, 0, staging->pages);
	} else if (staging->forfeits < MAX_FORFEITS) {
		staging_open(staging, PROT_NONE);
	} else {
		staging_truncate(staging, 0);
		staging->channel->staging = 0;
	}
}

static long take_run(struct staging *staging, size_t first, size_t pages)
{
	size_t bytes = pages * staging->page_bytes;
	void *source = staging_home(staging, first);
	char *target = staging_page(staging, first);

	/* MADV_COLD fails on locked pages, which mremap() would take and unlock. */
	if (first + pages > staging->pages || sys(madvise, source, bytes, MADV_COLD) < 0)
		return -EINVAL;

	long status = staging_check_source(staging, first, pages);

	if (status < 0)
		return status;
	if (sys(mremap, source, bytes, bytes, REMAP_FLAGS, target) == (long)target)
		return (long)pages;
	if (staging_map(target, bytes, PROT_NONE, MAP_FIXED_NOREPLACE))
		return -EINVAL;
	forfeit(staging, first, pages);
	return -EAGAIN;
}

/* The very same pages have to go back, because a device may still be writing to them. */
static void put_back(const struct staging *staging)
{
	size_t bytes = staging->page_bytes;

	for (size_t at = 0; at < staging->channel->count; at++) {
		void *home = staging_home(staging, at);
		unsigned char state;

		if (staging->channel->result[at] != CHANNEL_TAKEN)
			continue;
		/* A page that will not go back stays taken, and then needs its mapping. */
		if (sys(mremap, staging_page(staging, at), bytes, bytes, REMAP_FLAGS, home) ==
		    (long)home)
			staging->channel->result[at] = CHANNEL_REFUSED;
		else if (sys(mincore, home, 1L, &state) < 0)
			notice_and_kill(NOTICE_MAPPING_IS_LOST);
	}
}

static void take_unless_pinned(struct staging *staging)
{
	char byte;

	/* The read finds out whether the kill pipe was closed before it was armed. */
	set_kill_pipe(staging, F_SETFL, O_NONBLOCK | O_ASYNC);
	if (sys(read, staging->kill_pipe, &byte, sizeof(byte)) == 0)
		notice_and_kill(NOTICE_DAEMON_IS_GONE);
	staging_take(staging, take_run);
	staging_announce(staging, CHANNEL_MOVED);
	while (staging->channel->state == CHANNEL_MOVED)
		if (!staging_await_daemon(staging))
			notice_and_kill(NOTICE_DAEMON_IS_GONE);
	if (staging->channel->state == CHANNEL_UNDO)
		put_back(staging);
	set_kill_pipe(staging, F_SETFL, O_NONBLOCK);

	size_t bytes = staging->pages * staging->page_bytes;

	/* The pages came with their mapping's registration, protection and key. */
	staging_unregister(staging);
	if (sys(pkey_mprotect, staging->area, bytes, PROT_READ, 0) < 0)
		sys(mprotect, staging->area, bytes, PROT_READ);
	staging_hand_over(staging);
}

static void serve(struct staging *staging)
{
	struct channel *channel = staging->channel;

	if (channel->state == CHANNEL_IDLE)
		return;

	/* The lock comes before the claim, so an unmap that came first has withdrawn the batch. */
	bool is_locked = lock_take(guard_lock(GUARD_LAYOUT), LAYOUT_PATIENCE_MS);
	bool is_claimed = staging_claim(staging);

	channel->unevictable = staging->expects_pins ? WIRE_PINS
			       : staging->pages == 0 ? WIRE_REMAP_FAILS
						     : WIRE_EVICTABLE;
	if (is_claimed && channel->unevictable)
		memset(channel->result, CHANNEL_REFUSED, sizeof(channel->result));
	else if (is_claimed && is_locked)
		take_unless_pinned(staging);
	if (is_claimed)
		staging_announce(staging, CHANNEL_ANSWERED);
	if (is_locked)
		lock_drop(guard_lock(GUARD_LAYOUT));
	if (is_claimed)
		empty_area(staging);
}

const struct method method_remap = {start, serve};
