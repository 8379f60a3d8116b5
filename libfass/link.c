#include "libfass/link.h"

#include "common/sys.h"
#include "common/util.h"

#include <fcntl.h>
#include <sys/resource.h>

/* The usual soft limit on descriptors. Far higher numbers would make the kernel's table large. */
#define USUAL_LIMIT 1024

bool link_is_open(const struct link *link)
{
	struct stat status;

	return link->fd >= 0 && fstat(link->fd, &status) == 0 && status.st_ino == link->inode &&
	       status.st_dev == link->device;
}

void link_close(struct link *link)
{
	if (link_is_open(link))
		sys(close, link->fd);
	link->fd = -1;
}

/* Past the soft limit the program can neither come upon a descriptor nor replace it. */
static int copy_past_the_limit(int fd, struct rlimit limit)
{
	struct rlimit raised = {limit.rlim_max, limit.rlim_max};

	if (limit.rlim_cur > USUAL_LIMIT || limit.rlim_max <= USUAL_LIMIT ||
	    setrlimit(RLIMIT_NOFILE, &raised) < 0)
		return -1;

	int copy = fcntl(fd, F_DUPFD_CLOEXEC, USUAL_LIMIT);

	setrlimit(RLIMIT_NOFILE, &limit);
	return copy;
}

static int move_out_of_the_way(int fd)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return fd;

	int high = copy_past_the_limit(fd, limit);

	if (high < 0)
		high = fcntl(fd, F_DUPFD_CLOEXEC, (int)(MIN(limit.rlim_cur, USUAL_LIMIT) / 8 * 7));
	if (high < 0)
		return fd;
	sys(close, fd);
	return high;
}

int link_take(struct link *link, int fd)
{
	struct stat status = {0};

	if (fd != link->fd)
		link_close(link);
	if (fd < 0)
		return fd;
	link->fd = move_out_of_the_way(fd);
	fstat(link->fd, &status);
	link->device = status.st_dev;
	link->inode = status.st_ino;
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
	return greet(link, wire_connect(link->path));
}

int link_branch(struct link *link)
{
	struct wire_request request = {.version = WIRE_VERSION, .op = WIRE_BRANCH};
	const int on = 1;
	int pair[2];

	if (!link_is_open(link) || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return link_connect(link);

	struct wire_fds fds = {.count = 1, .fd = {pair[1]}};

	/* Set before the first message, so that the kernel puts our pid on it. */
	setsockopt(pair[1], SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));

	int status = wire_send(link->fd, &request, sizeof(request), &fds, 0);

	sys(close, pair[1]);
	if (status == 0)
		return greet(link, pair[0]);
	sys(close, pair[0]);
	return link_connect(link);
}
