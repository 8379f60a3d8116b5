#include "fassd/pager/events.h"

#include "common/log.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <fcntl.h>

#define MAX_MESSAGES 8

/* A thread that was overtaken gets this long to queue its event, before the other raises more. */
#define OVERTAKEN_PAUSE (10 * MS)

/* A space whose events take longer than this has to let the others have as long. */
#define FAIR_EVENT_TIME (20 * MS)

/* No thread takes this long from changing a mapping to queueing its event. */
#define LOST_EVENT_TIME (30000 * MS)

static void follow_fork(struct space *parent, int uffd)
{
	struct space *child = space_fork(parent, uffd);

	if (!child) {
		/* Its userfaultfd stays open, so the child reads no zeros before it is killed. */
		space_break(parent, "no memory to follow its fork()");
		return;
	}
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	if (parent->unevictable.kind == WIRE_FILTERED)
		unevictable_note(child, WIRE_FILTERED, 0);
	pageout_inherit(child, parent);
	layout_inherit(child, parent);
	markers_follow(child, parent);
	doubts_inherit(child, parent);
	watch_fork(child, parent);
	SPACE_FOR_EACH_ACCOUNT(account, parent)
		space_set_account(child, account->level, account_get(account));
	/* A fork cannot be refused, but its child can be given all its pages and left alone. */
	if (parent->state == SPACE_RELEASING) {
		release_begin(child);
	} else if (child->user->spaces > USER_MAX_SPACES ||
		   child->pager->users.spaces > MAX_SPACES || descriptors_are_short(uffd)) {
		log_warning("a child of pid %d runs unmanaged: too many programs or descriptors",
			    parent->pid);
		release_begin(child);
	}
}

static void apply(struct space *space, const struct event *event)
{
	bool hits_token_page = range_has(event->range, space->anchor + ANCHOR_TOKEN);

	switch (event->kind) {
	case EVENT_FORK:
		follow_fork(space, event->uffd);
		break;
	case EVENT_MREMAP:
		layout_mremap(space, event);
		markers_follow(space, space);
		doubts_move(space, event);
		break;
	case EVENT_REMOVE:
		layout_discard(space, event->range);
		doubts_note_discard(space, event->range);
		/* This is how a thread that has no descriptor wakes the agent. */
		if (hits_token_page)
			agent_notify(space);
		break;
	case EVENT_UNMAP:
		doubts_raise(space, event->range);
		/* Without its anchor, neither the process nor its forks can be recognised. */
		if (hits_token_page)
			release_begin(space);
		break;
	}
}

static enum backlog_result drain(struct space *space, bool is_complete)
{
	const struct backlog_view view = {layout_is_mapped, space, is_complete};
	enum backlog_result result;
	struct event event;

	while ((result = backlog_take(&space->events.backlog, &view, &event)) == BACKLOG_EVENT) {
		apply(space, &event);
		space->events.has_paused = false;
	}
	return result;
}

static void apply_backlog(struct space *space)
{
	/* A batch whose pages have all been rescued is not in the way, even without an answer. */
	if (space->events.backlog.count == 0 ||
	    (!batch_end(space) && space->map.pages[PAGE_LEAVING]))
		return;

	enum backlog_result result = drain(space, false);

	if (result == BACKLOG_EMPTY)
		return;
	/* If no further event is on its way, the backlog has nothing to wait for. */
	if (space_probe(space) != -EAGAIN) {
		drain(space, true);
	} else if (result == BACKLOG_OVERTAKEN && !space->events.has_paused) {
		space->events.has_paused = true;
		work_set_timer(space, TIMER_LISTEN, OVERTAKEN_PAUSE);
	} else {
		work_retry(space);
	}
}

void events_apply(struct space *space)
{
	apply_backlog(space);
	if (space->events.backlog.count == 0)
		doubts_settle(space);
}

static struct event translate(const struct space *space, const struct uffd_msg *message)
{
	size_t page_bytes = space->pager->page_bytes;

	switch (message->event) {
	case UFFD_EVENT_FORK:
		return (struct event){.kind = EVENT_FORK, .uffd = (int)message->arg.fork.ufd};
	case UFFD_EVENT_REMAP:
		return (struct event){
			.kind = EVENT_MREMAP,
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

/* Returns whether the backlog can take another read. If it is full, it is applied as it is. */
static bool make_room(struct space *space)
{
	struct backlog *backlog = &space->events.backlog;

	if (backlog_reserve(backlog, MAX_MESSAGES))
		return true;
	if (backlog->count && !batch_end(space)) {
		space_break(space, "too many events came while its agent was at work");
		batch_drop_agent(space);
	}
	drain(space, true);
	return backlog_reserve(backlog, MAX_MESSAGES);
}

static size_t read_messages(struct space *space, struct uffd_msg *messages, size_t allowed)
{
	struct pager *pager = space->pager;

	ledger_note_reading(pager->ledger, space->uffd);

	int count = uffd_read(space->uffd, messages, allowed);

	if (count == -EMFILE && descriptors_use_spares(&pager->descriptors))
		count = uffd_read(space->uffd, messages, allowed);
	if (count >= 0)
		return (size_t)count;
	/*
	 * A fork's event stays queued until we have a descriptor for it. EINTR means that the
	 * client has cleared O_NONBLOCK, and that the call timeout had to end the read.
	 */
	fcntl(space->uffd, F_SETFL, O_NONBLOCK);
	work_set_timer(space, TIMER_LISTEN, (count == -EINTR ? 5000 : 20) * MS);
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

		work_note_progress(space);
		space->events.awaited_since = 0;
		if (event.kind == EVENT_FORK)
			ledger_note_fork(space->pager->ledger, space->uffd, event.uffd);
		if (!batch_absorb(space, &event)) {
			backlog_add(&space->events.backlog, event);
			had_events = true;
		}
	}
	ledger_note_reading(space->pager->ledger, 0);
	return had_events;
}

static void read_and_apply(struct space *space)
{
	struct pager *pager = space->pager;
	struct uffd_msg messages[MAX_MESSAGES];

	work_schedule(space);
	if (work_timer_is_pending(space, TIMER_LISTEN) || space->state >= SPACE_RELEASED)
		return;
	if (!make_room(space)) {
		work_set_timer(space, TIMER_LISTEN, 20 * MS);
		return;
	}

	size_t allowed = batch_suspend(space, MAX_MESSAGES);

	if (allowed == 0)
		return;

	size_t count = read_messages(space, messages, allowed);
	bool had_events = note_events(space, messages, count);
	uint64_t began_at = work_read_clock(pager);

	batch_resume(space, had_events);
	/* A fault in this read may have come after its events. */
	events_apply(space);
	for (size_t at = 0; at < count; at++)
		if (messages[at].event == UFFD_EVENT_PAGEFAULT)
			fault_handle(space, messages[at].arg.pagefault.address / pager->page_bytes,
				     messages[at].arg.pagefault.feat.ptid);
	if (had_events && work_read_clock(pager) - began_at > FAIR_EVENT_TIME &&
	    pager->users.spaces > 2)
		work_set_timer(space, TIMER_LISTEN, pager->work.now - began_at);
}

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct space *space = CONTAINER_OF(watcher, struct space, events.watcher);

	(void)loop, (void)events;
	call_timeout_arm();
	read_and_apply(space);
	/* If the chip has finished a read by now, its fault need not wait for the next poll. */
	if (!list_is_empty(&space->pager->faults.reading))
		flashlog_run(pool_log(space->pager->pool));
}

void events_listen(struct space *space)
{
	ev_io *watcher = &space->events.watcher;

	/* Setting the descriptor again would cost a system call. */
	if (!ev_cb(watcher))
		ev_io_init(watcher, on_readable, space->uffd, EV_READ);
	if (space->method.awaits_answer || work_timer_is_pending(space, TIMER_LISTEN))
		ev_io_stop(space->pager->loop, watcher);
	else
		ev_io_start(space->pager->loop, watcher);
}

void events_watch_for_loss(struct space *space)
{
	uint64_t *since = &space->events.awaited_since, now = space->pager->work.now;

	if (!work_is_retrying(space) || space_probe(space) != -EAGAIN ||
	    uffd_is_readable(space->uffd))
		*since = 0;
	else if (*since == 0)
		*since = now;
	else if (now - *since > LOST_EVENT_TIME)
		space_break(space, "the kernel has lost an event of its userfaultfd, as Linux 7.3 "
				   "does after a refused brk()");
}

void events_close(struct space *space)
{
	drain(space, true);
	backlog_free(&space->events.backlog);
	ev_io_stop(space->pager->loop, &space->events.watcher);
}
