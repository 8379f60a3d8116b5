#include "fassd/pager/cleanup.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#define ROUND_MS 2

/* An agent gets this long to kill its own process, as it can say why on the standard error. */
#define ROUNDS_BEFORE_KILL 100

/* This is as long as the largest page. The part that is never touched takes no RAM. */
static char all_clear[64 * KIB];

static void forget(struct ledger *ledger, int uffd)
{
	ledger->entry[uffd] = (struct ledger_entry){0};
	close(uffd);
}

static uint64_t anchor_address(const struct ledger_entry *entry, enum anchor_page page)
{
	return (entry->anchor + page) * (unsigned)getpagesize();
}

/* Closing the sockets tells the agents, and closing the device frees it for the next daemon. */
static bool sort_descriptor(void *context, int fd)
{
	const struct ledger *ledger = context;
	struct stat status;

	if (fd <= STDERR_FILENO || fd == log_fd() ||
	    (fd < ledger->end && ledger->entry[fd].is_used))
		return true;
	/* This spares kill pipes, which would kill silently. */
	if (fstat(fd, &status) == 0 && !S_ISFIFO(status.st_mode))
		descriptors_close_foreign(fd);
	return true;
}

/* Fills the all-clear page. Returns false if events, which it then reads, were in the way. */
static bool let_go(struct ledger *ledger, int uffd)
{
	const struct ledger_entry *entry = &ledger->entry[uffd];
	struct uffd_msg message;

	if (uffd_copy(uffd, anchor_address(entry, ANCHOR_ALL_CLEAR), all_clear,
		      (unsigned)getpagesize()) != -EAGAIN)
		return true;
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	for (int count = 0; count < 64 && uffd_read(uffd, &message, 1) == 1; count++)
		if (message.event == UFFD_EVENT_FORK)
			ledger_enter_fork(ledger, NULL, uffd, (int)message.arg.fork.ufd);
	return false;
}

static bool is_gone(const struct ledger *ledger, int uffd)
{
	return uffd_probe(uffd, anchor_address(&ledger->entry[uffd], ANCHOR_TAG)) == -ESRCH;
}

static void kill_if_doomed(void *context, pid_t pid, uint64_t tag)
{
	const struct ledger *ledger = context;
	bool is_doomed = false;

	for (int uffd = 0; uffd < ledger->end; uffd++) {
		const struct ledger_entry *entry = &ledger->entry[uffd];
		bool is_own = entry->owner.pid == pid &&
			      (entry->owner.tag == tag || entry->owner.former_tag == tag);

		/* A parent that has all its pages shares its tag with forks that may not. */
		if (is_own && !entry->needs_daemon)
			return;
		is_doomed |= entry->needs_daemon && (is_own || entry->owner.tag == tag);
	}
	if (!is_doomed)
		return;
	log_error("killing pid %d (%s): part of its memory died with the daemon", pid,
		  process_name(pid).text);
	kill(pid, SIGKILL);
}

/* Returns how many clients remain. */
static unsigned settle_some(struct ledger *ledger)
{
	unsigned remaining = 0;

	for (int uffd = 0; uffd < ledger->end; uffd++) {
		struct ledger_entry *entry = &ledger->entry[uffd];

		if (!entry->is_used)
			continue;
		if (entry->needs_daemon && is_gone(ledger, uffd)) {
			forget(ledger, uffd);
		} else if (!entry->needs_daemon && let_go(ledger, uffd)) {
			entry->is_used = false; /* Its pid and tag still say whom to spare. */
			close(uffd);
		} else {
			remaining++;
		}
	}
	return remaining;
}

unsigned cleanup_begin(struct ledger *ledger)
{
	unsigned doomed = 0;

	descriptors_each(sort_descriptor, ledger);
	for (int uffd = 0; uffd < ledger->end; uffd++) {
		if (!ledger->entry[uffd].is_used)
			ledger->entry[uffd] = (struct ledger_entry){0};
		doomed += ledger->entry[uffd].needs_daemon;
	}
	return doomed;
}

void cleanup_finish(struct ledger *ledger)
{
	all_clear[0] = 1;
	for (unsigned round = 1; settle_some(ledger); round++) {
		if (round % ROUNDS_BEFORE_KILL == 0)
			process_each_tagged(kill_if_doomed, ledger);
		poll(NULL, 0, ROUND_MS);
	}
}
