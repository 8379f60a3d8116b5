#include "fassd/pager/events.h"

#include "common/log.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/secret.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/errand.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/order.h"
#include "fassd/pager/space.h"
#include "fassd/pager/user.h"
#include "fassd/pager/watch.h"

#include <errno.h>
#include <fcntl.h>

#define BATCH 8

/* Time for a thread that was overtaken to queue its event, before the other may raise more. */
#define OVERTAKEN_PAUSE (10 * MS)

/* A space whose batch takes longer than this has to let the others have as long. */
#define FAIR_BATCH_TIME (20 * MS)

static void follow_fork(struct space *parent, int uffd)
{
	struct pager *pager = parent->pager;
	struct space *child = space_new(pager, parent->user, uffd, parent->anchor, parent->tag);

	if (!child) {
		/* Its userfaultfd stays open: it waits for the signal, and reads no zeros. */
		space_break(parent, "no memory to follow its fork()");
		return;
	}
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	child->uid = parent->uid;
	child->token = secret_token();
	child->age = parent->age;
	if (parent->obstacle == WIRE_FILTERED)
		child->obstacle = WIRE_FILTERED;
	for (enum level level = LEVEL_CGROUP; level < LEVELS; level++)
		space_set_account(child, level, account_get(parent->member[level].account));
	layout_inherit(child, parent);
	watch_fork(child, parent);
	space_recount(child);
	/* A fork cannot be refused, but its child can be given all its pages and left alone. */
	if (parent->errand.kind == ERRAND_RELEASE) {
		errand_release(child);
	} else if (child->user->spaces > USER_MAX_SPACES || pager->space_count > MAX_SPACES ||
		   descriptors_are_short(uffd)) {
		log_warning("a child of pid %d runs unmanaged: too many programs or descriptors",
			    parent->pid);
		errand_release(child);
	}
}

static void apply(struct space *space, const struct event *event)
{
	bool hits_beacon = range_has(event->range, space->anchor + ANCHOR_BEACON);

	switch (event->kind) {
	case EVENT_FORK:
		follow_fork(space, event->uffd);
		break;
	case EVENT_REMAP:
		layout_remap(space, event);
		break;
	case EVENT_REMOVE:
		layout_discard(space, event->range);
		if (hits_beacon)
			agent_nudge(space);
		break;
	case EVENT_UNMAP:
		layout_unmap(space, event->range);
		if (hits_beacon)
			errand_release(space);
		break;
	}
}

static bool is_mapped(void *context, struct range range)
{
	return layout_is_mapped(context, range);
}

static enum backlog_result drain(struct space *space, bool is_complete)
{
	const struct backlog_view view = {is_mapped, space, is_complete};
	enum backlog_result result;
	struct event event;

	while ((result = backlog_take(&space->backlog, &view, &event)) == BACKLOG_EVENT) {
		apply(space, &event);
		space->is_overtaken = false;
	}
	space_recount(space);
	return result;
}

void events_flush(struct space *space)
{
	drain(space, true);
}

void events_apply(struct space *space)
{
	/* An order that has no page left is not in the way, although its agent has yet to answer.
	 */
	if (space->backlog.count == 0 || (!order_end(space) && space->map.pages[PAGE_LEAVING]))
		return;

	enum backlog_result result = drain(space, false);

	if (result == BACKLOG_EMPTY)
		return;
	if (space_probe(space) != -EAGAIN) {
		events_flush(space);
	} else if (result == BACKLOG_OVERTAKEN && !space->is_overtaken) {
		space->is_overtaken = true;
		space_set_alarm(space, ALARM_LISTEN, OVERTAKEN_PAUSE);
	} else {
		space_retry(space);
	}
}

static struct event translate(const struct space *space, const struct uffd_msg *message)
{
	size_t page_bytes = space->pager->page_bytes;

	switch (message->event) {
	case UFFD_EVENT_FORK:
		return (struct event){.kind = EVENT_FORK, .uffd = (int)message->arg.fork.ufd};
	case UFFD_EVENT_REMAP:
		return (struct event){
			.kind = EVENT_REMAP,
			.range = {message->arg.remap.from / page_bytes,
				  (message->arg.remap.from + message->arg.remap.len) / page_bytes},
			.to = message->arg.remap.to / page_bytes,
		};
	default:
		return (struct event){
			.kind = message->event == UFFD_EVENT_REMOVE ? EVENT_REMOVE : EVENT_UNMAP,
			.range = {message->arg.remove.start / page_bytes,
				  message->arg.remove.end / page_bytes},
		};
	}
}

static bool make_room(struct space *space)
{
	if (backlog_reserve(&space->backlog, BATCH))
		return true;
	if (space->backlog.count && !order_end(space)) {
		space_break(space, "too many events came while its agent was at work");
		order_drop_agent(space);
	}
	if (space->backlog.count)
		events_flush(space);
	return backlog_reserve(&space->backlog, BATCH);
}

static size_t read_batch(struct space *space, struct uffd_msg *messages, size_t allowed)
{
	struct pager *pager = space->pager;

	ledger_note_reading(pager->ledger, space->uffd);

	int count = uffd_read(space->uffd, messages, allowed);

	if (count == -EMFILE && descriptors_use_spares(&pager->descriptors))
		count = uffd_read(space->uffd, messages, allowed);
	if (count >= 0)
		return (size_t)count;
	/* A fork event stays queued until there is a descriptor. EINTR: the read had to wait. */
	fcntl(space->uffd, F_SETFL, O_NONBLOCK);
	space_set_alarm(space, ALARM_LISTEN, (count == -EINTR ? 5000 : 20) * MS);
	return 0;
}

/* Returns whether any event was the program's own. */
static bool note_events(struct space *space, const struct uffd_msg *messages, size_t count)
{
	bool had_events = false;

	for (size_t at = 0; at < count; at++) {
		if (messages[at].event == UFFD_EVENT_PAGEFAULT)
			continue;

		struct event event = translate(space, &messages[at]);

		space->spins = 0;
		if (event.kind == EVENT_FORK)
			ledger_note_fork(space->pager->ledger, space->uffd, event.uffd);
		if (!order_absorb(space, &event)) {
			backlog_add(&space->backlog, event);
			had_events = true;
		}
	}
	ledger_note_reading(space->pager->ledger, 0);
	return had_events;
}

void events_read(struct space *space)
{
	struct pager *pager = space->pager;
	struct uffd_msg messages[BATCH];

	space_touch(space);
	if (space->alarm[ALARM_LISTEN] || space->health >= SPACE_RELEASED)
		return;
	if (!make_room(space)) {
		space_set_alarm(space, ALARM_LISTEN, 20 * MS);
		return;
	}

	size_t allowed = order_suspend(space, BATCH);

	if (allowed == 0)
		return;

	size_t count = read_batch(space, messages, allowed);
	bool had_events = note_events(space, messages, count);
	uint64_t began_at = pager->now = clock_ns();

	order_resume(space, had_events);
	/* A fault in this batch may have come after its events. */
	events_apply(space);
	for (size_t at = 0; at < count; at++)
		if (messages[at].event == UFFD_EVENT_PAGEFAULT)
			fault_begin(space, messages[at].arg.pagefault.address / pager->page_bytes,
				    messages[at].arg.pagefault.feat.ptid);
	if (had_events && (pager->now = clock_ns()) - began_at > FAIR_BATCH_TIME &&
	    pager->space_count > 2)
		space_set_alarm(space, ALARM_LISTEN, pager->now - began_at);
}
