#include "libfass/guard.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/signals.h"

#include <pthread.h>

/* A thread that is stuck in a section must not keep the others from confining themselves. */
#define QUIET_PATIENCE_MS 10000

/* This lies in a page that every kind of fork wipes, which frees the locks and shows the fork. */
struct own {
	_Atomic pid_t pid;
	_Atomic uint32_t threads_inside;
	struct lock locks[GUARD_LAYOUT + 1];
};

static struct {
	struct own *own;
	void (*on_fork)(void);
	_Atomic unsigned bans;
} guards;

bool guard_init(void (*on_fork)(void))
{
	size_t page_bytes = (size_t)getpagesize();
	struct own *own = sys_map_private(page_bytes);

	if (!own || sys(madvise, own, page_bytes, MADV_WIPEONFORK) < 0)
		return false;
	own->pid = (pid_t)sys(getpid);
	guards.on_fork = on_fork;
	guards.own = own;
	return true;
}

struct lock *guard_lock(enum guard_lock which)
{
	return &guards.own->locks[which];
}

bool guard_knows_process(void)
{
	return guards.own && guards.own->pid != 0;
}

unsigned guard_bans(void)
{
	unsigned bans = guards.bans;

	return (bans & BAN_CHILDREN) && !guard_knows_process() ? bans | BAN_ALL : bans;
}

void guard_set_bans(unsigned bans)
{
	guards.bans = bans;
}

void guard_await_quiet(void)
{
	_Atomic uint32_t *inside = &guards.own->threads_inside;
	uint32_t threads;

	/* This polls, because waking us would take one more system call. */
	for (int ms = 0; (threads = *inside) && ms < QUIET_PATIENCE_MS; ms++)
		futex_wait(inside, threads, 1);
}

/* Signals that the kernel raises for an instruction stay open, as they would kill if blocked. */
static void block_signals(sigset_t *old)
{
	static const int synchronous[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
	sigset_t all;

	sigfillset(&all);
	for (size_t i = 0; i < ARRAY_SIZE(synchronous); i++)
		sigdelset(&all, synchronous[i]);
	signals_mask(SIG_BLOCK, &all, old);
}

static void notice_fork(void)
{
	lock_take(guard_lock(GUARD_CALLS), WAIT_FOR_EVER);
	if (!guard_knows_process()) {
		guards.own->pid = (pid_t)sys(getpid);
		guards.on_fork();
	}
	lock_drop(guard_lock(GUARD_CALLS));
}

bool guard_enter(struct guard *guard, enum guard_lock which)
{
	int saved_errno = errno;
	struct own *own = guards.own;

	guard->lock = NULL;
	if (!own)
		return false;

	pid_t owner = own->pid;

	/* This comes first, so either we see the ban, or the thread that sets it sees us. */
	own->threads_inside++;
	if ((guard_bans() & BAN_ALL) || (owner != 0 && owner != sys(getpid))) {
		own->threads_inside--;
		return false;
	}
	block_signals(&guard->signals);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &guard->cancel_state);
	if (owner == 0)
		notice_fork();
	guard->lock = guard_lock(which);
	lock_take(guard->lock, WAIT_FOR_EVER);
	errno = saved_errno;
	return true;
}

static void restore(const struct guard *guard)
{
	pthread_setcancelstate(guard->cancel_state, NULL);
	signals_restore(&guard->signals);
}

void guard_leave(struct guard *guard)
{
	int saved_errno = errno;

	if (!guard->lock)
		return;
	lock_drop(guard->lock);
	restore(guard);
	/* A signal handler that ran just now may have forked, and the child's count starts at 0. */
	if (guards.own->threads_inside)
		guards.own->threads_inside--;
	errno = saved_errno;
}

void guard_inherit(struct guard *guard)
{
	if (guard->lock)
		restore(guard);
	guard->lock = NULL;
}
