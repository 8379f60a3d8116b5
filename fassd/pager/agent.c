#include "fassd/pager/agent.h"

#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* Sealed, because a file that shrank under our mapping would raise SIGBUS here. */
static int map_channel(size_t bytes, struct channel **channel)
{
	int fd = memfd_create("fass-channel", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	void *memory = MAP_FAILED;

	if (fd < 0)
		return -errno;
	if (ftruncate(fd, (off_t)bytes) == 0 &&
	    fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
		memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (memory == MAP_FAILED) {
		int status = -errno;

		close(fd);
		return status;
	}
	*channel = memory;
	return fd;
}

static void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}

int agent_open(struct space *space, struct wire_fds *fds)
{
	struct pager *pager = space->pager;
	bool needs_lifeline = pager->config.evict == WIRE_EVICT_REMAP;
	struct channel *channel = NULL;
	int pair[2] = {-1, -1}, lifeline[2] = {-1, -1};
	int uffd = fcntl(space->uffd, F_DUPFD_CLOEXEC, 0);
	bool is_open = uffd >= 0 &&
		       socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) == 0 &&
		       (!needs_lifeline || pipe2(lifeline, O_CLOEXEC | O_NONBLOCK) == 0);
	int memory = is_open ? map_channel(channel_bytes(pager->page_bytes), &channel) : -errno;

	if (!channel) {
		close_if_open(uffd);
		for (int end = 0; end < 2; end++) {
			close_if_open(pair[end]);
			close_if_open(lifeline[end]);
		}
		return memory;
	}
	*fds = (struct wire_fds){needs_lifeline ? 4 : 3, {uffd, memory, pair[1], lifeline[0]}};
	channel->pages_out = ledger_entry(pager->ledger, space->uffd)->needs_daemon;
	space->agent.channel = channel;
	space->agent.socket = pair[0];
	space->agent.lifeline = lifeline[1];
	space_touch(space);
	return 0;
}

void agent_close(struct space *space)
{
	struct pager *pager = space->pager;

	if (!space->agent.channel)
		return;
	ev_io_stop(pager->loop, &space->agent.watcher);
	close(space->agent.socket);
	close_if_open(space->agent.lifeline);
	munmap(space->agent.channel, channel_bytes(pager->page_bytes));
	space->agent = (struct agent){.socket = -1};
}

void agent_nudge(struct space *space)
{
	/* If the socket is full, the agent has nudges enough. */
	if (space->agent.channel)
		wire_send(space->agent.socket, "", 1, NULL, MSG_DONTWAIT);
}

bool agent_listen(struct space *space)
{
	char nudge;
	ssize_t got = recv(space->agent.socket, &nudge, sizeof(nudge), MSG_DONTWAIT);

	if (got > 0 && !space->agent.channel->dismissed)
		space->agent.is_ready = true;
	return got > 0 || (got < 0 && errno == EAGAIN);
}

void agent_dismiss(struct space *space)
{
	if (!space->agent.channel)
		return;
	space->agent.is_ready = false;
	space->agent.channel->dismissed = true;
	agent_nudge(space);
	space_recount(space);
}

/* The target of a move has to be registered, and the agent sees to that only between orders. */
bool agent_disarm(struct space *space)
{
	struct range staging = agent_staging(space);

	return uffd_unregister(space->uffd, space_address(space, staging.first),
			       space_address(space, staging.end - staging.first)) == 0;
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
