#include "fassd/pager/events.h"

#include "common/log.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <fcntl.h>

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
	if (parent->entry->unevictable == WIRE_FILTERED)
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
	space_form(child);
}

static struct filed_event *filed_of(const struct space *space, const struct event *event)
{
	return shelf_at(&space->pager->events, event->filed);
}

static void follow_mremap(struct space *space, const struct event *event)
{
	struct filed_event *filed = filed_of(space, event);

	if (filed->step != STEP_VACATED) {
		layout_discard(space, event_target(event));
		doubts_vacate(space, event_target(event));
		VAULT_STORE(space->pager->vault, filed->step, STEP_VACATED);
	}
	layout_mremap(space, event);
	markers_follow(space, space);
	doubts_move(space, event);
}

static void apply(struct space *space, const struct event *event)
{
	bool hits_token_page = range_has(event->range, space->anchor + ANCHOR_TOKEN);

	switch (event->kind) {
	case EVENT_FORK:
		follow_fork(space, event->uffd);
		break;
	case EVENT_MREMAP:
		follow_mremap(space, event);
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
	shelf_return(&space->pager->events, event->filed);
	space->user->event_quota++;
}

/* The backlog has put this event first, and may have cut it down and found the one to follow it. */
static void begin(struct space *space, const struct event *event)
{
	struct pager *pager = space->pager;
	const struct backlog *rest = &space->events.backlog;
	const int64_t next = pager->ledger->first_serial - 1, first = next - 1;

	if (rest->count)
		VAULT_STAGE(pager->vault, filed_of(space, rest->event)->serial, next);
	VAULT_STAGE(pager->vault, *filed_of(space, event),
		    (struct filed_event){(uint32_t)space->uffd, STEP_BEGUN, first, *event});
	VAULT_STAGE(pager->vault, pager->ledger->first_serial, first);
	vault_commit(pager->vault);
}

static enum backlog_result drain(struct space *space, bool is_complete)
{
	const struct backlog_view view = {layout_is_mapped, space, is_complete};
	enum backlog_result result;
	struct event event;

	while ((result = backlog_take(&space->events.backlog, &view, &event)) == BACKLOG_EVENT) {
		begin(space, &event);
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

static bool reserve(struct space *space)
{
	return space->user->event_quota > 0 &&
	       backlog_reserve(&space->events.backlog, LEDGER_MESSAGES) &&
	       shelf_reserve(&space->pager->events, LEDGER_MESSAGES);
}

/* Returns whether the backlog can take another read. If it is full, it is applied as it is. */
static bool make_room(struct space *space)
{
	struct backlog *backlog = &space->events.backlog;

	if (reserve(space))
		return true;
	if (backlog->count && !batch_end(space)) {
		space_break(space, "too many events came while its agent was at work");
		batch_drop_agent(space);
	}
	drain(space, true);
	return reserve(space);
}

static size_t read_messages(struct space *space, size_t allowed)
{
	struct pager *pager = space->pager;
	struct uffd_msg *messages = pager->ledger->messages;

	pager->ledger->reading = space->uffd;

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

/* The event reaches the shelf as its message leaves the ledger. */
static void file(struct space *space, struct event event, struct uffd_msg *message)
{
	struct pager *pager = space->pager;
	const int64_t serial = pager->ledger->last_serial + 1;

	space->user->event_quota--;
	event.filed = shelf_take(&pager->events);
	VAULT_STAGE(pager->vault, *filed_of(space, &event),
		    (struct filed_event){(uint32_t)space->uffd, STEP_WAITING, serial, event});
	VAULT_STAGE(pager->vault, pager->ledger->last_serial, serial);
	vault_stage(pager->vault, &message->event, "", 1);
	vault_commit(pager->vault);
	backlog_add(&space->events.backlog, event);
}

/* Returns whether the event is the program's own. */
static bool note_event(struct space *space, struct uffd_msg *message)
{
	struct pager *pager = space->pager;
	const struct event event = translate(space, message);

	work_note_progress(space);
	space->events.awaited_since = 0;
	if (event.kind == EVENT_FORK)
		ledger_enter_fork(pager->ledger, pager->vault, space->uffd, event.uffd);
	if (batch_absorb(space, &event))
		return false;
	file(space, event, message);
	return true;
}

static void note_fault(struct space *space, const struct uffd_msg *message)
{
	struct range *faulted = &space->entry->faulted;
	const page_no page = message->arg.pagefault.address / space->pager->page_bytes;
	const struct range wider = {faulted->end ? MIN(faulted->first, page) : page,
				    MAX(faulted->end, page + 1)};

	if (range_has(*faulted, page))
		return;
	VAULT_STAGE(space->pager->vault, *faulted, wider);
	vault_commit(space->pager->vault);
}

/* Takes the messages out of the ledger. Returns whether any was an event of the program's own. */
static bool note_messages(struct space *space, size_t count)
{
	struct uffd_msg *messages = space->pager->ledger->messages;
	bool had_events = false;

	for (struct uffd_msg *message = messages; message < messages + count; message++) {
		if (message->event == UFFD_EVENT_PAGEFAULT)
			note_fault(space, message);
		else if (message->event)
			had_events |= note_event(space, message);
		VAULT_STORE(space->pager->vault, message->event, 0);
	}
	return had_events;
}

static void read_and_apply(struct space *space)
{
	struct pager *pager = space->pager;
	struct uffd_msg messages[LEDGER_MESSAGES];

	work_schedule(space);
	if (work_timer_is_pending(space, TIMER_LISTEN) || space->state >= SPACE_RELEASED)
		return;
	if (!make_room(space)) {
		work_set_timer(space, TIMER_LISTEN, 20 * MS);
		return;
	}

	size_t allowed = batch_suspend(space, LEDGER_MESSAGES);

	if (allowed == 0)
		return;

	size_t count = read_messages(space, allowed);

	memcpy(messages, pager->ledger->messages, count * sizeof(*messages));

	bool had_events = note_messages(space, count);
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
	if (space->entry->method.awaits_answer || work_timer_is_pending(space, TIMER_LISTEN))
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

bool events_restore(struct space *space, uint32_t id)
{
	struct pager *pager = space->pager;
	struct backlog *backlog = &space->events.backlog;
	const struct filed_event *filed = shelf_at(&pager->events, id);
	uint32_t at = backlog->count;

	if (filed->event.kind == EVENT_FORK && pager->ledger->entry[filed->event.uffd].is_formed) {
		shelf_return(&pager->events, id);
		return true;
	}
	if (!backlog_reserve(backlog, 1))
		return false;
	while (at && filed_of(space, &backlog->event[at - 1])->serial > filed->serial)
		at--;
	backlog_insert(backlog, filed->event, at);
	space->user->event_quota--;
	return true;
}

void events_resume(struct space *space)
{
	struct backlog *backlog = &space->events.backlog;

	if (backlog->count && filed_of(space, backlog->event)->step != STEP_WAITING) {
		const struct event event = backlog_pop(backlog);

		apply(space, &event);
	}
	/* There was room for all of them when they were read. */
	if (space->pager->ledger->reading == space->uffd) {
		backlog_reserve(backlog, MIN(LEDGER_MESSAGES, BACKLOG_MAX - backlog->count));
		shelf_reserve(&space->pager->events, LEDGER_MESSAGES);
		note_messages(space, LEDGER_MESSAGES);
	}
	if (backlog->count)
		batch_resume(space, true);
	events_apply(space);
}

void events_close(struct space *space)
{
	drain(space, true);
	backlog_free(&space->events.backlog);
	ev_io_stop(space->pager->loop, &space->events.watcher);
}
