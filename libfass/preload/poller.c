/*
 * A dormant process attaches when a wrapper sees it grow. But memory can be had past every wrapper,
 * by a raw mmap() or from a library that is bound to libc directly, and nobody can attach a process
 * from outside. Attaching them all at the start would double the time of a tiny program.
 *
 * So a dormant process has a bare thread, the poller. It sleeps through the life of most tiny
 * programs. After that it looks at the process's size now and then, and attaches it if it has
 * grown.
 */
#include "common/sys.h"
#include "common/util.h"
#include "libfass/client.h"
#include "libfass/host.h"
#include "libfass/link.h"
#include "libfass/notice.h"
#include "libfass/preload/bare.h"
#include "libfass/preload/capabilities.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

/* The time between two looks grows by a quarter each time, from the first to the last. */
#define FIRST_REST_MS 10
#define LAST_REST_MS 1000

/* A shell has less, and should stay dormant, because an attached process takes longer to fork. */
#define GROWN_BYTES (2 * MIB)

/* Shared memory cannot be paged, but the daemon says so if a process has this much. */
#define UNPAGEABLE_BYTES (8 * MIB)

static struct {
	struct bare_thread thread;
	_Atomic uint32_t is_dismissed;
	_Atomic bool is_answering; /* It is in a signal handler of the program's. */
} poller;

/* Returns false if the poller is to end. */
static bool rest(int ms)
{
	futex_wait(&poller.is_dismissed, false, ms);
	return !poller.is_dismissed;
}

/*
 * The first thread has ended by a raw exit, and we must not keep the process alive. The last thread
 * to end gives the process its exit status, so ours is the one that the first has left.
 */
static void follow_first_thread(void)
{
	char text[1024];

	sys_read_text("/proc/self/stat", text, sizeof(text));

	const char *last_field = strrchr(text, ' ');
	int status = last_field ? (int)strtol(last_field, NULL, 10) : 0;

	sys(exit, WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
}

static uint64_t status_number(const char *status, const char *key, int base)
{
	const char *field = strstr(status, key);

	return field ? strtoull(field + strlen(key), NULL, base) : 0;
}

/* As host_answer_signals(). Returns whether it has answered any. */
static bool answer_signals(uint64_t signals)
{
	poller.is_answering = signals;

	bool has_answered =
		signals && !poller.is_dismissed && bare_answer_signals(&poller.thread, signals);

	poller.is_answering = false;
	return has_answered;
}

/* Returns false if the poller is to end. */
static bool await_growth(void)
{
	for (int ms = FIRST_REST_MS;; ms = MIN(ms + ms / 4, LAST_REST_MS)) {
		char text[2048];
		char *field = text;

		/* Without /proc there is no telling. */
		if (sys_read_text("/proc/self/statm", text, sizeof(text)) == 0)
			return true;

		unsigned long mapped = strtoul(field, &field, 10);
		unsigned long resident = strtoul(field, &field, 10);
		unsigned long of_files = strtoul(field, &field, 10);

		if (mapped == 0)
			follow_first_thread();
		if (resident >= of_files + GROWN_BYTES / (unsigned)getpagesize())
			return true;
		sys_read_text("/proc/thread-self/status", text, sizeof(text));
		if (status_number(text, "\nRssShmem:", 10) +
			    status_number(text, "\nHugetlbPages:", 10) >=
		    UNPAGEABLE_BYTES / KIB)
			return true;
		if (answer_signals(status_number(text, "\nSigPnd:", 16)))
			ms = FIRST_REST_MS;
		if (!rest(ms))
			return false;
	}
}

static void run(void)
{
	struct lock *calls = guard_lock(GUARD_CALLS);

	capabilities_keep(0);
	if (!rest(FIRST_REST_MS))
		return;
	sys(prctl, PR_SET_NAME, "fass-poller");
	/* libc has not set this up for the thread, and strtoul() uses it. */
	uselocale(LC_GLOBAL_LOCALE);
	/* In the program's table, what we open would take numbers that the program counts on. */
	if (link_isolate(client_link()) < 0 || !await_growth())
		return;
	/* Whoever dismisses us holds the lock, and waits. */
	while (!lock_take(calls, 1))
		if (poller.is_dismissed)
			return;
	if (client_wake_from_poller() < 0 && !(guard_bans() & BAN_EXTRAS))
		notice(notice_borrow_stderr(), NOTICE_UNMANAGED, client_error());
	lock_drop(calls);
}

void host_start_poller(void)
{
	if (poller.thread.memory)
		return;
	poller.is_dismissed = false;
	bare_start(&poller.thread, run);
}

void host_end_poller(void)
{
	if (!poller.thread.memory)
		return;
	futex_post(&poller.is_dismissed, true);
	/* A handler may wait for the caller. The poller ends when that has returned. */
	if (!poller.is_answering)
		bare_join(&poller.thread);
}

void host_forget_poller(void)
{
	poller.thread.memory = NULL;
	poller.thread.live_tid = 0;
	poller.is_answering = false;
}
