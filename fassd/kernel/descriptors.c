#include "fassd/kernel/descriptors.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef CLONE_PIDFD
#define CLONE_PIDFD 0x1000
#endif

/* An attaching client needs up to eight, for a moment. */
#define MARGIN 16

/* Enough to start a new keeper, and for that to start a daemon. */
#define KEEPERS_ROOM 12

#define LISTING "/proc/self/fd"

void descriptors_raise_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	limit.rlim_cur = limit.rlim_max = MIN(limit.rlim_max, DESCRIPTORS_MAX);
	setrlimit(RLIMIT_NOFILE, &limit);
}

void descriptors_leave_room(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_max < KEEPERS_ROOM + MARGIN)
		return;
	limit.rlim_cur = limit.rlim_max - KEEPERS_ROOM;
	setrlimit(RLIMIT_NOFILE, &limit);
}

bool descriptors_are_short(int fd)
{
	struct rlimit limit = {.rlim_cur = DESCRIPTORS_MAX};

	getrlimit(RLIMIT_NOFILE, &limit);
	return (rlim_t)fd + MARGIN >= MIN(limit.rlim_cur, DESCRIPTORS_MAX);
}

bool descriptors_use_spares(struct descriptors *descriptors)
{
	bool had_any = descriptors->count;

	while (descriptors->count)
		close(descriptors->spare[--descriptors->count]);
	return had_any;
}

void descriptors_restock(struct descriptors *descriptors)
{
	while (descriptors->count < ARRAY_SIZE(descriptors->spare)) {
		int fd = open("/", O_PATH | O_CLOEXEC);

		if (fd < 0)
			return;
		descriptors->spare[descriptors->count++] = fd;
	}
}

struct visitor {
	bool (*visit)(void *context, int fd);
	void *context;
};

static bool is_listing(int fd)
{
	struct stat ours, listing;

	return (fcntl(fd, F_GETFL) & O_DIRECTORY) && fstat(fd, &ours) == 0 &&
	       stat(LISTING, &listing) == 0 && ours.st_dev == listing.st_dev &&
	       ours.st_ino == listing.st_ino;
}

static bool visit_unless_listing(void *context, int fd)
{
	const struct visitor *visitor = context;

	return is_listing(fd) || visitor->visit(visitor->context, fd);
}

void descriptors_each(bool (*visit)(void *context, int fd), void *context)
{
	textfile_each_number(LISTING, visit_unless_listing, &(struct visitor){visit, context});
}

static bool set_flags(void *flags, int fd)
{
	if (fd > STDERR_FILENO)
		fcntl(fd, F_SETFD, *(int *)flags);
	return true;
}

void descriptors_bequeath(bool stay_open)
{
	descriptors_each(set_flags, &(int){stay_open ? 0 : FD_CLOEXEC});
}

pid_t descriptors_fork_sharing(int32_t *pidfd)
{
	const long flags = CLONE_FILES | CLONE_PIDFD | SIGCHLD;

#ifdef __s390__
	return (pid_t)syscall(SYS_clone, 0L, flags, pidfd, 0L, 0L);
#else
	return (pid_t)syscall(SYS_clone, flags, 0L, pidfd, 0L, 0L);
#endif
}

void descriptors_close_foreign(int fd)
{
	setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){0}, sizeof(struct linger));
	close(fd);
}
