#include "fassd/kernel/descriptors.h"

#include "common/util.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

/* An attaching client needs up to seven, for a moment. */
#define MARGIN 16

void descriptors_raise_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	limit.rlim_cur = limit.rlim_max = MIN(limit.rlim_max, DESCRIPTORS_MAX);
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

void descriptors_close_foreign(int fd)
{
	setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){0}, sizeof(struct linger));
	close(fd);
}
