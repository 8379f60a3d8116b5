#include "libfass/client.h"

#include "common/sys.h"
#include "common/unevictable.h"
#include "libfass/agent.h"
#include "libfass/host.h"
#include "libfass/notice.h"
#include "libfass/session.h"
#include "libfass/tree.h"

#define GIVES_NO_PAGES "gives up no more pages"

/* A process is one client. */
static struct {
	_Atomic enum client_state state;
	struct session session;
	struct guard fork_guard;
	bool has_managed; /* some of its memory has been managed */

	/* While the agent cannot start. */
	int agent_status;
	unsigned agent_chances;
	bool has_said_why;
} client = {.session.link.fd = -1};

static void notice_parting(int status)
{
	if (client.state == CLIENT_ATTACHED &&
	    (status == -ECONNRESET || agent_phase() == AGENT_DISCONNECTED)) {
		client.state = CLIENT_OFF;
		if (!(guard_bans() & BAN_RECONNECT))
			link_close(&client.session.link);
	}
}

static int tell(enum wire_op op, uint64_t address, uint64_t bytes)
{
	struct wire_request request = {.op = (uint16_t)op, .address = address, .bytes = bytes};
	struct wire_reply reply;

	return session_call(&client.session, request, &reply, NULL);
}

/* A tool that only sets up a sandbox for its child has nothing to page, and should say nothing. */
static void explain_missing_agent(void)
{
	if (client.agent_status == 0 || !client.has_managed || client.has_said_why)
		return;
	client.has_said_why = true;
	notice(STDERR_FILENO, GIVES_NO_PAGES,
	       unevictable_text(WIRE_NO_AGENT, -client.agent_status));
}

/* Without an agent the process still gets its pages back, but it gives up no more. */
static void restart_agent(void)
{
	int status = session_start_agent(&client.session);

	notice_parting(status);
	client.agent_status = client.state == CLIENT_ATTACHED ? status : 0;
	if (client.agent_status < 0)
		tell(WIRE_UNEVICTABLE, (uint64_t)-status, WIRE_NO_AGENT);
	explain_missing_agent();
}

/* The cause may have passed, so this tries again at the first, second, fourth chance, and so on. */
static void retry_agent(void)
{
	if (client.agent_status == 0 || (guard_bans() & (BAN_ALL | BAN_RESTART)))
		return;
	client.agent_chances++;
	if ((client.agent_chances & (client.agent_chances - 1)) == 0)
		restart_agent();
}

static void become_child(void)
{
	client.session.link_is_inherited = client.session.link.fd >= 0;
	client.agent_chances = 0;
	agent_forget();
	host_forget_poller();
	if (client.state != CLIENT_ATTACHED)
		return;

	int status = session_claim(&client.session);

	if (status == 0) {
		restart_agent();
		return;
	}
	client.state = CLIENT_OFF;
	/* The other causes lie with the daemon, which then gives the child all its pages. */
	if (status == -EMFILE && client.has_managed)
		notice(STDERR_FILENO, GIVES_NO_PAGES, unevictable_text(WIRE_NO_AGENT, EMFILE));
}

void client_lock_layout(struct guard *guard)
{
	guard->lock = NULL;
	if (client.state == CLIENT_ATTACHED)
		guard_enter(guard, GUARD_LAYOUT);
}

static int end_call(struct guard *guard, int saved_errno, int status)
{
	notice_parting(status);
	guard_leave(guard);
	errno = saved_errno;
	return status;
}

/*
 * Makes a call that talks to the daemon, with other threads and signals kept out and errno kept.
 * Its value is the call's, or -ECHILD if the thread may not enter (guard.h).
 */
#define CONVERSE(call)                                                                             \
	({                                                                                         \
		int saved = errno;                                                                 \
		struct guard talk;                                                                 \
		guard_enter(&talk, GUARD_CALLS) ? end_call(&talk, saved, call) : -ECHILD;          \
	})

static bool is_connected(void)
{
	return client.state == CLIENT_ATTACHED || client.state == CLIENT_DORMANT;
}

static void prepare_fork(void)
{
	int saved_errno = errno;
	struct guard guard;

	if (!is_connected() || !guard_enter(&guard, GUARD_CALLS))
		return;
	notice_parting(0);
	/* The child needs the connection, as it may have no way, or no right, to make a new one. */
	if (client.state == CLIENT_ATTACHED)
		session_repair(&client.session);
	lock_take(guard_lock(GUARD_LAYOUT), WAIT_FOR_EVER);
	client.fork_guard = guard;
	errno = saved_errno;
}

static void finish_fork_in_parent(void)
{
	int saved_errno = errno;
	struct guard guard = client.fork_guard;

	if (!guard.lock || guard.lock->owner != sys(gettid))
		return;
	client.fork_guard.lock = NULL;
	/*
	 * At a fork the daemon reads our mappings, to learn what the child lacks. They must not
	 * change until it has finished, and a reply to any request shows that it has.
	 */
	if (client.state == CLIENT_ATTACHED)
		tell(WIRE_USAGE, 0, 0);
	lock_drop(guard_lock(GUARD_LAYOUT));
	guard_leave(&guard);
	errno = saved_errno;
}

static void finish_fork_in_child(void)
{
	struct guard guard;

	/* guard_enter() notices the fork and calls become_child(). */
	if (is_connected() && guard_enter(&guard, GUARD_CALLS)) {
		if (client.state == CLIENT_DORMANT)
			host_start_poller();
		guard_leave(&guard);
	}
	guard_inherit(&client.fork_guard);
}

void client_watch_forks(void)
{
	static const struct fork_handlers handlers = {prepare_fork, finish_fork_in_parent,
						      finish_fork_in_child};
	static _Atomic bool is_watching;

	if (!atomic_exchange(&is_watching, true))
		host_watch_forks(&handlers);
}

int client_init(void)
{
	/* pthread_once() will not do, as a sanitizer's runtime wraps it before it is ready to. */
	static struct lock lock;
	static _Atomic bool is_ready;
	int saved_errno = errno;

	if (is_ready)
		return 0;
	lock_take(&lock, WAIT_FOR_EVER);
	if (!is_ready && guard_init(become_child)) {
		client.session.page_bytes = (size_t)getpagesize();
		client_watch_forks();
		is_ready = true;
	}
	lock_drop(&lock);
	errno = saved_errno;
	return is_ready ? 0 : error_set(&client.session.error, -ENOMEM, "cannot map memory");
}

enum client_state client_state(void)
{
	return guard_bans() & BAN_ALL ? CLIENT_OFF : client.state;
}

bool client_has_attached(void)
{
	return client.session.anchor;
}

int client_link(void)
{
	return client.session.link.fd;
}

enum wire_evict client_evict(void)
{
	return client.session.evict;
}

const char *client_error(void)
{
	return client.session.error.text;
}

bool client_tree_variable(char *text, size_t bytes)
{
	return tree_variable(&client.session.link.hello, text, bytes);
}

static int ensure_connected(void)
{
	if (client.state != CLIENT_UNCONNECTED)
		return 0;

	int status = session_connect(&client.session);

	if (status == 0)
		client.state = CLIENT_DORMANT;
	return status;
}

static int connect_dormant(void)
{
	int status = ensure_connected();

	if (client.state == CLIENT_DORMANT)
		host_start_poller();
	return status;
}

int client_connect(void)
{
	return CONVERSE(connect_dormant());
}

static int attach(void)
{
	int status = client.state == CLIENT_DORMANT ? session_attach(&client.session) : 0;

	if (status == 0 && client.state == CLIENT_DORMANT)
		client.state = CLIENT_ATTACHED;
	return status;
}

static int wake(void)
{
	host_end_poller();
	return ensure_connected() ?: attach();
}

int client_wake(void)
{
	return client_state() >= CLIENT_ATTACHED ? 0 : CONVERSE(wake());
}

int client_wake_from_poller(void)
{
	if (client.state != CLIENT_DORMANT)
		return 0;
	client.session.link.is_in_own_table = true;

	int status = attach();

	client.session.link.is_in_own_table = false;
	if (status < 0)
		return status;
	client.has_managed = true;
	tell(WIRE_SCAN, 0, client_evict() == WIRE_EVICT_MOVE ? WIRE_SCOPE_ALL : WIRE_SCOPE_STATIC);
	return 0;
}

bool client_give_up(void)
{
	int saved_errno = errno;

	if (client.state >= CLIENT_ATTACHED)
		return false;
	client.state = CLIENT_OFF;
	link_close(&client.session.link);
	errno = saved_errno;
	return true;
}

static int require_attached(void)
{
	if (client.state == CLIENT_ATTACHED)
		return 0;
	return error_set(&client.session.error, -ENOTCONN, "no daemon serves this process");
}

static int manage(void *address, size_t bytes, size_t touched_bytes)
{
	int status = require_attached();

	if (status < 0)
		return status;
	client.has_managed = true;
	retry_agent();
	explain_missing_agent();
	return session_manage(&client.session, address, bytes, touched_bytes);
}

int client_manage(void *address, size_t bytes, size_t touched_bytes)
{
	return CONVERSE(manage(address, bytes, touched_bytes));
}

int client_advise(enum wire_op op, void *address, size_t bytes)
{
	return CONVERSE(require_attached() ?: tell(op, (uintptr_t)address, bytes));
}

int client_scan(enum wire_scope scope, void *address)
{
	return client_advise(WIRE_SCAN, address, scope);
}

int client_usage(struct wire_usage *usage)
{
	const struct wire_request request = {.op = WIRE_USAGE};
	struct wire_reply reply = {0};
	int status = CONVERSE(require_attached()
				      ?: session_call(&client.session, request, &reply, NULL));

	*usage = reply.usage;
	return status;
}

/* The caller holds GUARD_CALLS. */
static void end_threads(void)
{
	int saved_errno = errno;

	host_end_poller();
	if (client.state == CLIENT_ATTACHED)
		session_stop_agent(&client.session);
	errno = saved_errno;
}

void client_suspend_agent(struct guard *guard)
{
	guard->lock = NULL;
	if (client.state == CLIENT_ATTACHED && !(guard_bans() & BAN_RESTART) &&
	    guard_enter(guard, GUARD_CALLS))
		end_threads();
}

void client_resume_agent(struct guard *guard)
{
	int saved_errno = errno;

	if (guard->lock && client_state() == CLIENT_ATTACHED && agent_phase() == AGENT_NONE)
		restart_agent();
	guard_leave(guard);
	errno = saved_errno;
}

void client_run_in_agent(void (*task)(void *argument), void *argument)
{
	if (client.state == CLIENT_ATTACHED)
		CONVERSE(agent_run(task, argument) ? 0 : -ENOTCONN);
}

void client_expect_pins(void)
{
	struct guard guard;

	client_lock_layout(&guard);
	agent_expect_pins();
	guard_leave(&guard);
}

static int add_bans(unsigned bans)
{
	if (bans & BAN_ALL) {
		end_threads();
		if (client.state == CLIENT_ATTACHED)
			tell(WIRE_UNEVICTABLE, 0, WIRE_FILTERED);
	}
	guard_set_bans(guard_bans() | bans);
	return 0;
}

bool client_add_bans(unsigned bans)
{
	int saved_errno = errno;

	if (CONVERSE(add_bans(bans)) < 0)
		return false;
	if (bans & BAN_ALL)
		guard_await_quiet();
	errno = saved_errno;
	return true;
}

void client_restore_bans(unsigned bans)
{
	struct guard guard;

	guard_set_bans(bans);
	if (!(bans & BAN_RESTART) && guard_enter(&guard, GUARD_CALLS))
		client_resume_agent(&guard);
}

void client_end_threads(void)
{
	struct guard guard;

	/* A child that has not noticed its fork has started none. */
	if (guard_knows_process() && guard_enter(&guard, GUARD_CALLS)) {
		end_threads();
		guard_leave(&guard);
	}
}

__attribute__((destructor)) void client_prepare_exit(void)
{
	if (guard_knows_process() && !(guard_bans() & BAN_ALL))
		agent_await_answer();
}
