#include "libfass/link.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/guard.h"

#include <fcntl.h>
#include <sys/resource.h>

/* The usual soft limit on descriptors. Far higher numbers would make the kernel's table large. */
#define USUAL_LIMIT 1024

#define CLOSE_RANGE_UNSHARE_FLAG (1U << 1)

bool link_is_open(const struct link *link)
{
	return link->fd >= 0 && sys_socket_inode(link->fd) == link->inode;
}

int link_isolate(int fd)
{
	long status = sys(close_range, fd + 1, ~0U, CLOSE_RANGE_UNSHARE_FLAG);

	return (int)(status == 0 && fd > 0 ? sys(close_range, 0, fd - 1, 0) : status);
}

void link_close(struct link *link)
{
	if (link_is_open(link))
		sys(close, link->fd);
	link->fd = -1;
}

static int copy_from(int fd, uint64_t lowest)
{
	return (int)sys_number(SYS_FCNTL, fd, F_DUPFD_CLOEXEC, (long)lowest);
}

bool link_set_limit(uint64_t soft, uint64_t hard)
{
	struct link_limit limit = {soft, hard};

	return sys(prlimit64, 0, RLIMIT_NOFILE, &limit, NULL) == 0;
}

bool link_raise_limit(struct link_limit *old)
{
	return sys(prlimit64, 0, RLIMIT_NOFILE, NULL, old) == 0 &&
	       link_set_limit(old->hard, old->hard);
}

/* Past the soft limit the program can neither come upon a descriptor nor replace it. */
static int copy_past_the_limit(int fd, struct link_limit limit)
{
	if (limit.soft > USUAL_LIMIT || limit.hard <= USUAL_LIMIT ||
	    !link_set_limit(limit.hard, limit.hard))
		return -1;

	int copy = copy_from(fd, USUAL_LIMIT);

	link_set_limit(limit.soft, limit.hard);
	return copy;
}

static int move_out_of_the_way(int fd)
{
	struct link_limit limit;

	if (sys(prlimit64, 0, RLIMIT_NOFILE, NULL, &limit) < 0)
		return fd;

	int high = copy_past_the_limit(fd, limit);

	if (high < 0)
		high = copy_from(fd, MIN(limit.soft, USUAL_LIMIT) / 8 * 7);
	if (high < 0)
		return fd;
	sys(close, fd);
	return high;
}

int link_take(struct link *link, int fd)
{
	if (fd != link->fd)
		link_close(link);
	if (fd < 0)
		return fd;
	link->fd = link->is_in_own_table ? fd : move_out_of_the_way(fd);
	link->inode = sys_socket_inode(link->fd);
	return 0;
}

static int greet(struct link *link, int fd)
{
	int status = link_take(link, fd);

	/* If this fails, the next call finds the daemon's reason waiting. */
	if (status == 0)
		wire_send(link->fd, &link->hello, sizeof(link->hello), NULL, 0);
	return status;
}

int link_connect(struct link *link)
{
	return greet(link, guard_bans() & BAN_RECONNECT ? -EPERM : wire_connect(link->path));
}

int link_branch(struct link *link)
{
	struct wire_request request = {.version = WIRE_VERSION, .op = WIRE_BRANCH};
	const int on = 1;
	int pair[2];

	if (!link_is_open(link))
		return link_connect(link);

	int status = (int)sys(socketpair, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair);

	if (status < 0)
		return status == -EMFILE ? status : link_connect(link);

	struct wire_fds fds = {.count = 1, .fd = {pair[1]}};

	/* Set before the first message, so that the kernel puts our pid on it. */
	sys(setsockopt, pair[1], SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));
	status = wire_send(link->fd, &request, sizeof(request), &fds, 0);
	sys(close, pair[1]);
	if (status == 0)
		return greet(link, pair[0]);
	sys(close, pair[0]);
	return link_connect(link);
}
