#include "fassd/pager/agent.h"

#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* A file that shrank under our mapping would raise SIGBUS here. */
static bool seal_channel(const struct space *space, int memfd)
{
	return ftruncate(memfd, (off_t)channel_bytes(space->pager->page_bytes)) == 0 &&
	       fcntl(memfd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0;
}

/* The agent's first byte says that it is ready. */
static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct space *space = CONTAINER_OF(watcher, struct space, agent.watcher);
	char byte;

	(void)loop, (void)events;
	call_timeout_arm();

	ssize_t got = recv(watcher->fd, &byte, sizeof(byte), MSG_DONTWAIT);

	if (got > 0 && !space->agent.channel->dismissed) {
		space_set_flags(space, SPACE_NO_AGENT, false);
	} else if (got == 0 || (got < 0 && errno != EAGAIN)) {
		space_probe(space);
		space->agent.on_hangup(space);
	}
	work_schedule(space);
}

static bool start(struct space *space, int socket, int memfd,
		  void (*on_hangup)(struct space *space))
{
	struct pager *pager = space->pager;
	struct channel *channel = mmap(NULL, channel_bytes(pager->page_bytes),
				       PROT_READ | PROT_WRITE, MAP_SHARED, memfd, 0);

	if (channel == MAP_FAILED)
		return false;
	channel->pages_out = space->entry->needs_daemon;
	channel->wants_markers = pager->abilities.has_markers;
	channel->expects_code = space->entry->expects_code;
	space->agent = (struct agent){channel, .on_hangup = on_hangup};
	ev_io_init(&space->agent.watcher, on_readable, socket, EV_READ);
	ev_io_start(pager->loop, &space->agent.watcher);
	return true;
}

int agent_open(struct space *space, struct wire_fds *fds, void (*on_hangup)(struct space *space))
{
	bool needs_kill_pipe = space->pager->method->needs_kill_pipe;
	int pair[2] = {-1, -1}, kill_pipe[2] = {-1, -1};
	int uffd = fcntl(space->uffd, F_DUPFD_CLOEXEC, 0);
	int memfd = memfd_create("fass-channel", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	int copy = memfd < 0 ? -1 : fcntl(memfd, F_DUPFD_CLOEXEC, 0);

	if (uffd < 0 || copy < 0 ||
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0 ||
	    (needs_kill_pipe && pipe2(kill_pipe, O_CLOEXEC | O_NONBLOCK) < 0) ||
	    !seal_channel(space, memfd) || !start(space, pair[0], memfd, on_hangup)) {
		int status = -errno;
		int opened[] = {uffd, memfd, copy, pair[0], pair[1], kill_pipe[0], kill_pipe[1]};

		for (size_t at = 0; at < ARRAY_SIZE(opened); at++)
			if (opened[at] >= 0)
				close(opened[at]);
		return status;
	}
	*fds = (struct wire_fds){needs_kill_pipe ? 4 : 3, {uffd, copy, pair[1], kill_pipe[0]}};
	space_keep_descriptor(space, LEDGER_CHANNEL, memfd);
	space_keep_descriptor(space, LEDGER_KILL_PIPE, kill_pipe[1]);
	space_keep_descriptor(space, LEDGER_AGENT, pair[0]);
	return 0;
}

int agent_restore(struct space *space, void (*on_hangup)(struct space *space))
{
	const int *fds = space->entry->fds;

	if (!fds[LEDGER_AGENT])
		return 0;
	if (!start(space, fds[LEDGER_AGENT], fds[LEDGER_CHANNEL], on_hangup))
		return -ENOMEM;
	/* Its first byte may have been read. It fills this in before it sends that. */
	if (space->agent.channel->agent_tid && !space->agent.channel->dismissed)
		space_set_flags(space, SPACE_NO_AGENT, false);
	return 0;
}

void agent_close(struct space *space)
{
	struct pager *pager = space->pager;

	if (!space->agent.channel)
		return;
	ev_io_stop(pager->loop, &space->agent.watcher);
	for (enum ledger_descriptor role = LEDGER_AGENT; role < LEDGER_DESCRIPTORS; role++)
		space_close_descriptor(space, role);
	munmap(space->agent.channel, channel_bytes(pager->page_bytes));
	space->agent.channel = NULL;
	space_set_flags(space, SPACE_NO_AGENT, true);
}

void agent_notify(struct space *space)
{
	/* If the socket is full, the agent has enough bytes to wake it. */
	if (space->agent.channel)
		wire_send(space->agent.watcher.fd, "", 1, NULL, MSG_DONTWAIT);
}

bool agent_pass_signals(struct space *space)
{
	struct channel *channel = space->agent.channel;
	uint64_t signals =
		channel ? process_pending_signals(space->pid, (pid_t)channel->agent_tid) : 0;
	bool are_new = signals != space->agent.signals;

	space->agent.signals = signals;
	if (signals == 0)
		return false;
	channel->signals[0] = (uint32_t)signals;
	channel->signals[1] = (uint32_t)(signals >> 32);
	agent_notify(space);
	return are_new;
}

void agent_expect_code(struct space *space)
{
	space->entry->expects_code = true;
	if (space->agent.channel)
		space->agent.channel->expects_code = true;
}

bool agent_is_thread(const struct space *space, uint32_t tid)
{
	return space->agent.channel && space->agent.channel->agent_tid == tid;
}

struct range agent_staging(const struct space *space)
{
	size_t page_bytes = space->pager->page_bytes;
	page_no first = space->agent.channel ? space->agent.channel->staging / page_bytes : 0;

	return (struct range){first, first ? first + channel_pages(page_bytes) : 0};
}
