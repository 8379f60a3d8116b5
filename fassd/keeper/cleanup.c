#include "fassd/keeper/cleanup.h"

#include "common/channel.h"
#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/listener.h"
#include "fassd/kernel/losses.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/textfile.h"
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

struct cleanup {
	struct ledger *ledger;
	int end; /* of the userfaultfds */
};

/* This is as long as the largest page. The part that is never touched takes no RAM. */
static char all_clear[64 * KIB];

static void note_fork(struct cleanup *cleanup, int parent, int child)
{
	ledger_note_fork(cleanup->ledger, parent, child);
	cleanup->end = MAX(cleanup->end, child + 1);
}

static void forget(struct cleanup *cleanup, int uffd)
{
	ledger_erase(cleanup->ledger, uffd);
	close(uffd);
}

/* Closing the sockets tells the agents, and closing the device frees it for the next daemon. */
static bool sort_descriptor(void *context, int fd)
{
	struct cleanup *cleanup = context;
	struct stat status;

	if (fd <= STDERR_FILENO || fd == log_fd() || fd >= DESCRIPTORS_MAX)
		return true;
	if (ledger_entry(cleanup->ledger, fd)->is_used) {
		cleanup->end = MAX(cleanup->end, fd + 1);
	} else if (uffd_is_one(fd)) {
		/*
		 * If the daemon died in a read, this may be a fork's. Otherwise it is a copy that
		 * was on its way to an agent, or one that was not in use yet.
		 */
		if (cleanup->ledger->reading)
			note_fork(cleanup, cleanup->ledger->reading, fd);
		else
			close(fd);
	} else if (fstat(fd, &status) == 0 && !S_ISDIR(status.st_mode) &&
		   !S_ISFIFO(status.st_mode)) {
		/* This spares the folder being listed, and kill pipes, which would kill silently.
		 */
		descriptors_close_foreign(fd);
	}
	return true;
}

/* Fills the all-clear page. Returns false if events, which it then reads, were in the way. */
static bool let_go(struct cleanup *cleanup, int uffd)
{
	size_t page_bytes = (size_t)getpagesize();
	const struct ledger_entry *entry = ledger_entry(cleanup->ledger, uffd);
	struct uffd_msg message;

	if (uffd_copy(uffd, entry->anchor + ANCHOR_ALL_CLEAR * page_bytes, all_clear, page_bytes) !=
	    -EAGAIN)
		return true;
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	for (int count = 0; count < 64 && uffd_read(uffd, &message, 1) == 1; count++)
		if (message.event == UFFD_EVENT_FORK)
			note_fork(cleanup, uffd, (int)message.arg.fork.ufd);
	return false;
}

static bool is_gone(const struct cleanup *cleanup, int uffd)
{
	uint64_t anchor = ledger_entry(cleanup->ledger, uffd)->anchor;

	return uffd_probe(uffd, anchor + ANCHOR_TAG * (uint64_t)getpagesize()) == -ESRCH;
}

static void kill_if_doomed(void *context, pid_t pid, uint64_t tag)
{
	const struct cleanup *cleanup = context;
	bool is_doomed = false;

	for (int uffd = 0; uffd < cleanup->end; uffd++) {
		const struct ledger_entry *entry = ledger_entry(cleanup->ledger, uffd);
		bool is_own = entry->pid == pid && (entry->tag == tag || entry->former_tag == tag);

		/* A parent that has all its pages shares its tag with forks that may not. */
		if (is_own && !entry->needs_daemon)
			return;
		is_doomed |= entry->needs_daemon && (is_own || entry->tag == tag);
	}
	if (!is_doomed)
		return;
	log_error("killing pid %d (%s): part of its memory died with the daemon", pid,
		  process_name(pid).text);
	kill(pid, SIGKILL);
}

/* Returns how many clients remain. */
static unsigned settle_some(struct cleanup *cleanup)
{
	unsigned remaining = 0;

	for (int uffd = 0; uffd < cleanup->end; uffd++) {
		struct ledger_entry *entry = ledger_entry(cleanup->ledger, uffd);

		if (!entry->is_used)
			continue;
		if (entry->needs_daemon && is_gone(cleanup, uffd)) {
			forget(cleanup, uffd);
		} else if (!entry->needs_daemon && let_go(cleanup, uffd)) {
			entry->is_used = false; /* Its pid and tag still say whom to spare. */
			close(uffd);
		} else {
			remaining++;
		}
	}
	return remaining;
}

void cleanup_run(struct ledger *ledger)
{
	struct cleanup cleanup = {.ledger = ledger};
	unsigned doomed = 0;

	all_clear[0] = 1;
	listener_remove(ledger->socket_path, ledger->socket_inode);
	textfile_each_number("/proc/self/fd", sort_descriptor, &cleanup);
	for (int uffd = 0; uffd < cleanup.end; uffd++)
		doomed += ledger_entry(ledger, uffd)->needs_daemon;
	log_error("the daemon has died: %u programs with pages out are killed, the others run on",
		  doomed);
	if (!ledger->is_private)
		losses_add(ledger->socket_path, (struct losses){.kills = doomed});
	for (unsigned round = 1; settle_some(&cleanup); round++) {
		if (round % ROUNDS_BEFORE_KILL == 0)
			process_each_tagged(kill_if_doomed, &cleanup);
		poll(NULL, 0, ROUND_MS);
	}
}
