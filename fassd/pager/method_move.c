/*
 * evict = move, for Linux 6.8 and later.
 *
 * UFFDIO_MOVE takes a page from whatever is mapped at an address. If the program unmapped a page
 * of the batch and mapped something else there, the agent would take a page that is not ours.
 *
 * The kernel helps: from the moment that a mapping changes until the daemon has read the event, it
 * refuses every move. So the rule is that no event is read while the agent is at work. Faults are
 * still read, and the kernel returns those first.
 *
 * The rule has a limit. A late agent may have been stopped with its process, and a thread cannot
 * stop until its event is read. So the daemon then disarms the agent, and reads on.
 */
#include "fassd/pager/method.h"

#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

/* How long the userfaultfd is left unread if the agent cannot be disarmed. */
#define DISARM_RETRY_TIME (250 * MS)

static void begin(struct space *space)
{
	space->entry->method = (struct method_state){0};
}

/* The target of a move has to be registered, and the agent sees to that only between batches. */
static bool disarm(struct space *space)
{
	return space_unregister(space, agent_staging(space)) == 0;
}

/* Events that are read past the agent pile up in the backlog, which must not overflow. */
static bool may_pass_agent(const struct space *space)
{
	return space->batch.delay >= DELAY_LATE && space->events.backlog.count < BACKLOG_MAX / 2;
}

static void follow(struct space *space)
{
	if (space->batch.phase != BATCH_OUT || may_pass_agent(space))
		space->entry->method.awaits_answer = false;
}

static size_t limit_read(struct space *space, size_t wanted)
{
	struct method_state *state = &space->entry->method;

	if (may_pass_agent(space)) {
		state->safe = UINT32_MAX;
		if (disarm(space))
			return wanted;
		work_set_timer(space, TIMER_LISTEN, DISARM_RETRY_TIME);
		return 0;
	}
	/*
	 * If a message is waiting, and after that the probe finds no event on its way, then the
	 * first message is a fault. A signal can still cancel that fault, so that the read returns
	 * an event in its place. absorb() covers that case.
	 */
	if (!uffd_is_readable(space->uffd))
		return 0;
	state->awaits_answer = space_probe(space) < 0;
	state->safe = 0;
	for (unsigned at = 0; at < space->batch.count; at++)
		state->safe |= (uint32_t)(space->agent.channel->result[at] == CHANNEL_TAKEN) << at;
	return state->awaits_answer ? 0 : 1;
}

/* A move raises no event. After EVENT_REMOVE the mapping is still the same one. */
static bool absorb(struct space *space, const struct event *event, uint32_t pages)
{
	if (event->kind != EVENT_REMOVE)
		space->entry->method.suspect |= pages & ~space->entry->method.safe;
	return false;
}

const struct method method_move = {
	.begin = begin,
	.follow = follow,
	.limit_read = limit_read,
	.absorb = absorb,
	.disarm = disarm,
	.unmanaged_cause =
		"it lies in the stacks of threads, or in small mappings that may be stacks",
};
