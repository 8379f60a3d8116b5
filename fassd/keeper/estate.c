#include "fassd/keeper/estate.h"

#include "common/channel.h"
#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/listener.h"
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

/* An agent ends its process with a message on the program's own standard error: give it time. */
#define ROUNDS_BEFORE_KILL 100

struct estate {
	struct ledger *ledger;
	int end; /* of the userfaultfds */
};

/* As long as the largest page. Untouched, it takes no RAM. */
static char all_clear[64 * KIB];

static void note_fork(struct estate *estate, int parent, int child)
{
	ledger_note_fork(estate->ledger, parent, child);
	estate->end = MAX(estate->end, child + 1);
}

static void forget(struct estate *estate, int uffd)
{
	ledger_erase(estate->ledger, uffd);
	close(uffd);
}

/* Closing the sockets tells the agents, and closing the device frees it for the next daemon. */
static bool sort_descriptor(void *context, int fd)
{
	struct estate *estate = context;
	struct stat status;

	if (fd <= STDERR_FILENO || fd == log_fd() || fd >= DESCRIPTORS_MAX)
		return true;
	if (ledger_entry(estate->ledger, fd)->is_used) {
		estate->end = MAX(estate->end, fd + 1);
	} else if (uffd_is_one(fd)) {
		/* A fork's; else a copy that was on its way to an agent, or one not yet in use. */
		if (estate->ledger->reading)
			note_fork(estate, estate->ledger->reading, fd);
		else
			close(fd);
	} else if (fstat(fd, &status) == 0 && !S_ISDIR(status.st_mode) &&
		   !S_ISFIFO(status.st_mode)) {
		/* Not the listing, nor a lifeline, whose closing would kill without a word. */
		descriptors_close_foreign(fd);
	}
	return true;
}

/* Returns whether the client has been let go. */
static bool let_go(struct estate *estate, int uffd)
{
	size_t page_bytes = (size_t)getpagesize();
	const struct ledger_entry *entry = ledger_entry(estate->ledger, uffd);
	struct uffd_msg message;

	if (uffd_copy(uffd, entry->anchor + ANCHOR_ALL_CLEAR * page_bytes, all_clear, page_bytes) !=
	    -EAGAIN)
		return true;
	fcntl(uffd, F_SETFL, O_NONBLOCK);
	for (int count = 0; count < 64 && uffd_read(uffd, &message, 1) == 1; count++)
		if (message.event == UFFD_EVENT_FORK)
			note_fork(estate, uffd, (int)message.arg.fork.ufd);
	return false;
}

static bool is_gone(const struct estate *estate, int uffd)
{
	uint64_t anchor = ledger_entry(estate->ledger, uffd)->anchor;

	return uffd_probe(uffd, anchor + ANCHOR_TAG * (uint64_t)getpagesize()) == -ESRCH;
}

static void kill_if_doomed(void *context, pid_t pid, uint64_t tag)
{
	const struct estate *estate = context;
	bool is_doomed = false;

	for (int uffd = 0; uffd < estate->end; uffd++) {
		const struct ledger_entry *entry = ledger_entry(estate->ledger, uffd);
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
static unsigned settle_some(struct estate *estate)
{
	unsigned remaining = 0;

	for (int uffd = 0; uffd < estate->end; uffd++) {
		struct ledger_entry *entry = ledger_entry(estate->ledger, uffd);

		if (!entry->is_used)
			continue;
		if (entry->needs_daemon && is_gone(estate, uffd)) {
			forget(estate, uffd);
		} else if (!entry->needs_daemon && let_go(estate, uffd)) {
			entry->is_used = false; /* its pid and tag still say whom to spare */
			close(uffd);
		} else {
			remaining++;
		}
	}
	return remaining;
}

void estate_settle(struct ledger *ledger)
{
	struct estate estate = {.ledger = ledger};
	unsigned doomed = 0;

	all_clear[0] = 1;
	listener_remove(ledger->socket_path, ledger->socket_inode);
	textfile_each_number("/proc/self/fd", sort_descriptor, &estate);
	for (int uffd = 0; uffd < estate.end; uffd++)
		doomed += ledger_entry(ledger, uffd)->needs_daemon;
	log_error("the daemon has died: %u programs with pages out are stopped, the others run on",
		  doomed);
	for (unsigned round = 1; settle_some(&estate); round++) {
		if (round % ROUNDS_BEFORE_KILL == 0)
			process_each_tagged(kill_if_doomed, &estate);
		poll(NULL, 0, ROUND_MS);
	}
}
