#include "fassd/kernel/headroom.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define CGROUP_ROOT "/sys/fs/cgroup"

#define UNLIMITED ((struct headroom){.bytes = INT64_MAX / 4})

static struct headroom less_margin(int64_t free_bytes, uint64_t margin_bytes, uint64_t tight_bytes)
{
	int64_t bytes = free_bytes - (int64_t)margin_bytes;

	return (struct headroom){.bytes = bytes, .is_tight = bytes < (int64_t)tight_bytes};
}

struct headroom headroom_from_meminfo(uint64_t total_bytes, uint64_t available_bytes)
{
	/* "Available" includes the cache that running programs' code is in. */
	uint64_t margin_bytes = MIN(MAX(total_bytes / 12, 4 * MIB), 256 * MIB);

	return less_margin((int64_t)available_bytes, margin_bytes, 2 * margin_bytes);
}

struct headroom headroom_from_cgroup(uint64_t limit_bytes, uint64_t used_bytes,
				     uint64_t cache_bytes)
{
	/*
	 * Managed memory grows only when we allow it. The margin is for stacks, page tables and new
	 * processes, and for the 256 KiB by which each processor charges ahead.
	 */
	uint64_t margin_bytes = MIN(384 * KIB + limit_bytes / 128, 64 * MIB);
	uint64_t spare_cache_bytes = cache_bytes - MIN(cache_bytes, limit_bytes / 8);
	struct headroom headroom =
		less_margin((int64_t)(limit_bytes + spare_cache_bytes - used_bytes), margin_bytes,
			    limit_bytes / 4);

	headroom.cushion_bytes = MIN(limit_bytes / 8, 64 * MIB);
	return headroom;
}

struct headroom headroom_of_machine(void)
{
	char text[256];

	if (!textfile_read(text, sizeof(text), "/proc/meminfo"))
		return UNLIMITED;
	return headroom_from_meminfo(textfile_number(text, "MemTotal:") * KIB,
				     textfile_number(text, "MemAvailable:") * KIB);
}

/* 0 if there is no such file, or it says "max". */
static uint64_t cgroup_number(const char *path, const char *name)
{
	char text[32];

	textfile_read(text, sizeof(text), CGROUP_ROOT "%s/%s", path, name);
	return strtoull(text, NULL, 10);
}

static uint64_t cgroup_limit(const char *path)
{
	uint64_t max = cgroup_number(path, "memory.max");
	uint64_t high = cgroup_number(path, "memory.high");

	return high && (!max || high < max) ? high : max;
}

static bool go_up(char *path)
{
	char *slash = strrchr(path, '/');

	if (slash)
		*slash = '\0';
	return slash;
}

/* The root is the empty string. In a container, it may have a limit too. */
static bool cgroup_of(pid_t pid, char path[CGROUP_PATH_BYTES])
{
	char text[2048];
	const char *own;

	if (!textfile_read(text, sizeof(text), "/proc/%d/cgroup", pid) ||
	    !(own = textfile_field(text, "0::")))
		return false;
	snprintf(path, CGROUP_PATH_BYTES, "%.*s", (int)strcspn(own, "\n"), own);
	if (strcmp(path, "/") == 0)
		path[0] = '\0';
	return true;
}

bool headroom_find_cgroup(pid_t pid, char path[CGROUP_PATH_BYTES])
{
	if (!cgroup_of(pid, path))
		return false;
	do
		if (cgroup_limit(path))
			return true;
	while (go_up(path));
	return false;
}

bool headroom_cgroup_has_us(const char *path)
{
	char ours[CGROUP_PATH_BYTES];
	size_t length = strlen(path);

	return cgroup_of(getpid(), ours) && strncmp(ours, path, length) == 0 &&
	       (ours[length] == '/' || ours[length] == '\0');
}

struct headroom headroom_of_cgroup(const char *path)
{
	struct headroom least = UNLIMITED;
	char level[CGROUP_PATH_BYTES];
	char text[2048];

	snprintf(level, sizeof(level), "%s", path);
	do {
		uint64_t limit_bytes = cgroup_limit(level);

		if (!limit_bytes)
			continue;
		textfile_read(text, sizeof(text), CGROUP_ROOT "%s/memory.stat", level);

		struct headroom here =
			headroom_from_cgroup(limit_bytes, cgroup_number(level, "memory.current"),
					     textfile_number(text, "inactive_file ") +
						     textfile_number(text, "active_file "));

		here.is_tight |= least.is_tight;
		least.is_tight = here.is_tight;
		if (here.bytes < least.bytes)
			least = here;
	} while (go_up(level));
	return least;
}

struct pressure_alarm pressure_alarm_open(void)
{
	/* 20 ms of stalls within two seconds, the shortest window that needs no privilege. */
	static const char condition[] = "some 20000 2000000";
	/* A trigger signals by POLLPRI, which libev cannot wait for. */
	struct pressure_alarm alarm = {
		.fd = epoll_create1(EPOLL_CLOEXEC),
		.trigger = open("/proc/pressure/memory", O_RDWR | O_NONBLOCK | O_CLOEXEC),
	};

	if (alarm.fd < 0 || alarm.trigger < 0 ||
	    write(alarm.trigger, condition, sizeof(condition)) < 0 ||
	    epoll_ctl(alarm.fd, EPOLL_CTL_ADD, alarm.trigger,
		      &(struct epoll_event){.events = EPOLLPRI | EPOLLET}) < 0)
		pressure_alarm_close(&alarm);
	return alarm;
}

void pressure_alarm_reset(const struct pressure_alarm *alarm)
{
	struct epoll_event event;

	epoll_wait(alarm->fd, &event, 1, 0);
}

void pressure_alarm_close(struct pressure_alarm *alarm)
{
	if (alarm->fd >= 0)
		close(alarm->fd);
	if (alarm->trigger >= 0)
		close(alarm->trigger);
	*alarm = (struct pressure_alarm){-1, -1};
}
