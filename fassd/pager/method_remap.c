/*
 * evict = remap, for kernels before 6.8. libfass/method_remap.c is the agent's side.
 *
 * The agent takes pages with mremap(), which raises an event and waits until that has been read.
 * So the daemon cannot put off reading, as it does with move. A lock in the preload's wrappers
 * keeps the program's own unmaps out instead. A raw system call passes that lock, so every page
 * is suspect until the agent's event has shown that it came from a registered mapping.
 *
 * mremap() also takes a page that a device has pinned, and the device's later writes are then
 * lost. A check beforehand would race with a new pin. So the daemon checks after the pages have
 * left, when no new pin can reach them, and has the agent put them back if there is any doubt.
 */
#include "fassd/pager/method.h"

#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

static void begin(struct space *space)
{
	space->entry->method = (struct method_state){.suspect = UINT32_MAX};
}

static void follow(struct space *space)
{
	struct channel *channel = space->agent.channel;

	if (space->batch.phase != BATCH_OUT || channel->state != CHANNEL_MOVED)
		return;
	space->entry->method.is_undone =
		(space->flags & (SPACE_PINNED | SPACE_KEEPS_ALL)) || process_may_pin(space->pid);
	space_set_flags(space, SPACE_PINNED, space->entry->method.is_undone);
	/* A rescued page may be back in use, so the agent must not put the old one over it. */
	for (unsigned at = 0; at < space->batch.count; at++)
		if (space->batch.rescued & 1U << at)
			channel->result[at] = CHANNEL_AGAIN;
	channel->state = space->entry->method.is_undone ? CHANNEL_UNDO : CHANNEL_KEEP;
	agent_notify(space);
}

static size_t limit_read(struct space *space, size_t wanted)
{
	(void)space;
	return wanted;
}

static bool absorb(struct space *space, const struct event *event, uint32_t pages)
{
	struct range staging = agent_staging(space);

	if (event->kind == EVENT_MREMAP && range_has(staging, event->to)) {
		space->entry->method.suspect &= ~pages;
		return true;
	}
	/* Putting a page back unmaps its empty place, then moves it out of the staging area. */
	return range_has(staging, event->range.first) ||
	       (space->entry->method.is_undone && event->kind == EVENT_UNMAP && pages &&
		event->range.end == event->range.first + 1);
}

const struct method method_remap = {
	.begin = begin,
	.follow = follow,
	.limit_read = limit_read,
	.absorb = absorb,
	.may_pin = process_may_pin,
	.needs_kill_pipe = true,
	.unmanaged_cause = "it lies in stacks or was not mapped through libc, and evict = remap "
			   "cannot page that safely; Linux 6.8 allows evict = move",
};
