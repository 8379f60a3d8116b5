#include "libfass/client.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/agent.h"
#include "libfass/host.h"
#include "libfass/session.h"
#include "libfass/tree.h"

#include <pthread.h>

/* In a page that every kind of fork wipes, which frees the locks and shows that it happened. */
struct own {
	_Atomic pid_t pid;
	struct lock calls; /* taken before `layout` */
	struct lock layout;
};

/* A process is one client. */
static struct {
	_Atomic enum client_state state;
	struct own *own;
	struct session session;
	struct client_guard fork_guard;
} client = {.session.link.fd = -1};

/* Signals that the kernel raises for an instruction stay open: blocked, they would kill. */
static void block_signals(sigset_t *old)
{
	static const int synchronous[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
	sigset_t all;

	sigfillset(&all);
	for (size_t i = 0; i < ARRAY_SIZE(synchronous); i++)
		sigdelset(&all, synchronous[i]);
	pthread_sigmask(SIG_BLOCK, &all, old);
}

static void adopt_fork(void)
{
	client.own->pid = getpid();
	client.session.link_is_inherited = client.session.link.fd >= 0;
	agent_forget();
	if (client.state == CLIENT_ATTACHED && session_claim(&client.session) < 0)
		client.state = CLIENT_OFF;
}

static void restore(const struct client_guard *guard)
{
	pthread_setcancelstate(guard->cancel_state, NULL);
	pthread_sigmask(SIG_SETMASK, &guard->signals, NULL);
}

/* Takes `lock`, unless the caller is the child of a vfork() and only borrows our memory. */
static bool enter(struct client_guard *guard, struct lock *lock)
{
	int saved_errno = errno;
	pid_t owner = client.own->pid;

	guard->lock = NULL;
	if (owner != 0 && owner != getpid())
		return false;
	block_signals(&guard->signals);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &guard->cancel_state);
	if (owner == 0) { /* a fork that libc did not tell us of */
		lock_take(&client.own->calls, WAIT_FOR_EVER);
		if (client.own->pid == 0)
			adopt_fork();
		lock_drop(&client.own->calls);
	}
	lock_take(lock, WAIT_FOR_EVER);
	guard->lock = lock;
	errno = saved_errno;
	return true;
}

void client_unlock(struct client_guard *guard)
{
	int saved_errno = errno;

	if (guard->lock) {
		lock_drop(guard->lock);
		restore(guard);
	}
	errno = saved_errno;
}

void client_lock_layout(struct client_guard *guard)
{
	guard->lock = NULL;
	if (client.state == CLIENT_ATTACHED)
		enter(guard, &client.own->layout);
}

static void notice_parting(int status)
{
	if (client.state == CLIENT_ATTACHED &&
	    (status == -ECONNRESET || agent_phase() == AGENT_ORPHANED)) {
		client.state = CLIENT_OFF;
		link_close(&client.session.link);
	}
}

/* One step of the conversation, alone and with errno kept. */
static int converse(int (*step)(void *argument), void *argument)
{
	int saved_errno = errno;
	struct client_guard guard;

	if (!enter(&guard, &client.own->calls))
		return -ECHILD;

	int status = step(argument);

	notice_parting(status);
	client_unlock(&guard);
	errno = saved_errno;
	return status;
}

static void prepare_fork(void)
{
	int saved_errno = errno;
	struct client_guard guard;

	if (client.state != CLIENT_ATTACHED && client.state != CLIENT_DORMANT)
		return;
	if (!enter(&guard, &client.own->calls))
		return;
	notice_parting(0);
	/* The child needs the connection: it may have no way, or no right, to make a new one. */
	if (client.state == CLIENT_ATTACHED)
		session_repair(&client.session);
	lock_take(&client.own->layout, WAIT_FOR_EVER);
	client.fork_guard = guard;
	errno = saved_errno;
}

static void finish_fork_in_parent(void)
{
	int saved_errno = errno;
	struct client_guard guard = client.fork_guard;
	struct wire_reply reply;

	if (!guard.lock || guard.lock->owner != sys(gettid))
		return;
	client.fork_guard.lock = NULL;
	/* The daemon reads our mappings' fork flags. Any reply shows that it has finished. */
	if (client.state == CLIENT_ATTACHED)
		session_call(&client.session, (struct wire_request){.op = WIRE_USAGE}, &reply);
	lock_drop(&client.own->layout);
	client_unlock(&guard);
	errno = saved_errno;
}

static void finish_fork_in_child(void)
{
	int saved_errno = errno;

	if (client.own->pid == 0)
		adopt_fork();
	if (client.fork_guard.lock)
		restore(&client.fork_guard);
	client.fork_guard.lock = NULL;
	errno = saved_errno;
}

static void set_up(void)
{
	static const struct fork_handlers handlers = {prepare_fork, finish_fork_in_parent,
						      finish_fork_in_child};
	int saved_errno = errno;
	size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
	struct own *own = sys_map_private(page_bytes);
	bool is_ready = own && sys(madvise, own, page_bytes, MADV_WIPEONFORK) == 0;

	errno = saved_errno;
	if (!is_ready)
		return;
	own->pid = getpid();
	client.own = own;
	client.session.layout = &own->layout;
	client.session.page_bytes = page_bytes;
	host_watch_forks(&handlers);
}

int client_init(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, set_up);
	return client.own ? 0 : error_set(&client.session.error, -ENOMEM, "cannot map memory");
}

enum client_state client_state(void)
{
	return client.state;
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
	if (client.session.link.hello.bytes == 0)
		return false;
	tree_variable(&client.session.link.hello, text, bytes);
	return true;
}

static int connect_step(void *unused)
{
	(void)unused;
	if (client.state != CLIENT_UNCONNECTED)
		return 0;

	int status = session_connect(&client.session);

	if (status == 0)
		client.state = CLIENT_DORMANT;
	return status;
}

int client_connect(void)
{
	return converse(connect_step, NULL);
}

static int wake_step(void *unused)
{
	int status = connect_step(unused);

	if (status < 0 || client.state != CLIENT_DORMANT)
		return status;
	status = session_attach(&client.session);
	if (status == 0)
		client.state = CLIENT_ATTACHED;
	return status;
}

int client_wake(void)
{
	return client.state >= CLIENT_ATTACHED ? 0 : converse(wake_step, NULL);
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

struct range {
	void *address;
	size_t bytes;
	size_t touched_bytes;
};

static int manage_step(void *argument)
{
	const struct range *range = argument;

	return require_attached()
		       ?: session_manage(&client.session, range->address, range->bytes,
					 range->touched_bytes);
}

int client_manage(void *address, size_t bytes, size_t touched_bytes)
{
	return converse(manage_step, &(struct range){address, bytes, touched_bytes});
}

struct call {
	struct wire_request request;
	struct wire_reply reply;
};

static int call_step(void *argument)
{
	struct call *call = argument;

	return require_attached() ?: session_call(&client.session, call->request, &call->reply);
}

int client_advise(enum wire_op op, void *address, size_t bytes)
{
	struct call call = {
		.request = {.op = (uint16_t)op, .address = (uintptr_t)address, .bytes = bytes}};

	return converse(call_step, &call);
}

int client_usage(struct wire_usage *usage)
{
	struct call call = {.request.op = WIRE_USAGE};
	int status = converse(call_step, &call);

	*usage = call.reply.usage;
	return status;
}

void client_suspend_agent(struct client_guard *guard)
{
	int saved_errno = errno;

	guard->lock = NULL;
	if (client.state == CLIENT_ATTACHED && enter(guard, &client.own->calls))
		session_stop_agent(&client.session);
	errno = saved_errno;
}

void client_resume_agent(struct client_guard *guard)
{
	int saved_errno = errno;

	if (guard->lock && client.state == CLIENT_ATTACHED && agent_phase() == AGENT_NONE)
		notice_parting(session_start_agent(&client.session));
	client_unlock(guard);
	errno = saved_errno;
}

void client_expect_pins(void)
{
	struct client_guard guard;

	client_lock_layout(&guard);
	agent_expect_pins();
	client_unlock(&guard);
}

void client_expect_filter(void)
{
	struct client_guard guard;

	/* The lock is how the child of a raw fork finds out that it has no agent to wait for. */
	client_lock_layout(&guard);
	agent_expect_filter();
	client_unlock(&guard);
}

/* A child that has not noticed its fork has started no agent. */
static bool may_have_agent(void)
{
	return client.own && client.own->pid != 0;
}

void client_end_agent(void)
{
	struct client_guard guard;

	if (!may_have_agent())
		return;
	client_suspend_agent(&guard);
	client_unlock(&guard);
}

__attribute__((destructor)) void client_prepare_exit(void)
{
	if (may_have_agent())
		agent_await_answer();
}
