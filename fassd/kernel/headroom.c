#include "fassd/kernel/headroom.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define UNLIMITED ((struct headroom){.bytes = INT64_MAX / 4})

static struct headroom less_margin(int64_t free_bytes, uint64_t margin_bytes, uint64_t tight_bytes)
{
	int64_t bytes = free_bytes - (int64_t)margin_bytes;

	return (struct headroom){.bytes = bytes, .is_tight = bytes < (int64_t)tight_bytes};
}

struct headroom headroom_from_meminfo(const char *text)
{
	/* A RAM disk or a camera's locked buffers make the machine that much smaller. */
	uint64_t total_kib = textfile_number(text, "MemTotal:");
	uint64_t usable_kib = total_kib - MIN(total_kib, textfile_number(text, "Unevictable:"));
	/* "Available" includes the cache that running programs' code is in. */
	uint64_t whole_bytes = MIN(MAX(usable_kib * KIB / 12, 4 * MIB), 256 * MIB);
	uint64_t margin_bytes = MAX(whole_bytes / 3, 7 * MIB / 2);
	struct headroom headroom =
		less_margin((int64_t)(textfile_number(text, "MemAvailable:") * KIB), margin_bytes,
			    3 * whole_bytes);

	headroom.cushion_bytes = whole_bytes - margin_bytes;
	return headroom;
}

/* The lower of memory.max and memory.high, or 0 if there is neither. */
static uint64_t limit_of(uint64_t max_bytes, uint64_t high_bytes)
{
	return high_bytes && (!max_bytes || high_bytes < max_bytes) ? high_bytes : max_bytes;
}

uint64_t headroom_brake_bytes(uint64_t max_bytes)
{
	/*
	 * At a thirty-second above memory.high, the kernel allows a writer 4 MB/s, about what a
	 * chip takes. It first looks at a long write after two charges of 64 pages.
	 */
	uint64_t page_bytes = (unsigned)getpagesize();
	uint64_t gap_bytes = max_bytes / 32 + 128 * page_bytes;

	return max_bytes < 4 * gap_bytes ? 0 : ROUND_DOWN(max_bytes - gap_bytes, page_bytes);
}

struct headroom headroom_from_cgroup(struct cgroup_memory memory)
{
	uint64_t brake_bytes = headroom_brake_bytes(memory.max_bytes);
	uint64_t gap_bytes = 0;

	if (brake_bytes && memory.high_bytes == brake_bytes) {
		gap_bytes = memory.max_bytes - brake_bytes;
		memory.high_bytes = 0;
	}

	uint64_t limit_bytes = limit_of(memory.max_bytes, memory.high_bytes);
	/*
	 * Managed memory grows only when we allow it. The margin is for stacks, page tables and new
	 * processes, and for the 256 KiB by which each processor charges ahead. It lies below our
	 * own brake, which would slow the agent too. The brake's gap comes out of the cushion.
	 */
	uint64_t margin_bytes = MIN(384 * KIB + limit_bytes / 128, 64 * MIB);
	uint64_t kept_cache_bytes = MIN(memory.active_file_bytes, limit_bytes / 8);
	uint64_t spare_cache_bytes =
		memory.active_file_bytes + memory.inactive_file_bytes - kept_cache_bytes;
	struct headroom headroom =
		less_margin((int64_t)(limit_bytes + spare_cache_bytes - memory.current_bytes),
			    margin_bytes + gap_bytes, limit_bytes / 4);

	/*
	 * A burst of an eighth of the limit must not end in a kill. The kernel drops page cache
	 * before it kills, and between memory.high and memory.max it only slows a program down. So
	 * both of those count towards that eighth.
	 */
	uint64_t burst_bytes = memory.max_bytes ? MIN(limit_bytes / 8, 64 * MIB) : 0;

	headroom.cushion_bytes =
		burst_bytes -
		MIN(burst_bytes, kept_cache_bytes + gap_bytes + memory.max_bytes - limit_bytes);
	return headroom;
}

struct headroom headroom_least(struct headroom a, struct headroom b)
{
	int64_t bytes = MIN(a.bytes, b.bytes);
	int64_t safe_bytes =
		MIN(a.bytes - (int64_t)a.cushion_bytes, b.bytes - (int64_t)b.cushion_bytes);

	return (struct headroom){bytes, a.is_tight || b.is_tight, (uint64_t)(bytes - safe_bytes)};
}

struct headroom headroom_of_machine(void)
{
	char text[512];

	return textfile_read(text, sizeof(text), "/proc/meminfo") ? headroom_from_meminfo(text)
								  : UNLIMITED;
}

uint64_t headroom_cgroup_number(const char *path, const char *name)
{
	char text[32];

	textfile_read(text, sizeof(text), CGROUP_ROOT "%s/%s", path, name);
	return strtoull(text, NULL, 10);
}

uint64_t headroom_cgroup_limit(const char *path)
{
	return limit_of(headroom_cgroup_number(path, "memory.max"),
			headroom_cgroup_number(path, "memory.high"));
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
		if (headroom_cgroup_limit(path))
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
		struct cgroup_memory memory = {
			.max_bytes = headroom_cgroup_number(level, "memory.max"),
			.high_bytes = headroom_cgroup_number(level, "memory.high")};

		if (!memory.max_bytes && !memory.high_bytes)
			continue;
		textfile_read(text, sizeof(text), CGROUP_ROOT "%s/memory.stat", level);
		memory.active_file_bytes = textfile_number(text, "active_file ");
		memory.inactive_file_bytes = textfile_number(text, "inactive_file ");
		memory.current_bytes = headroom_cgroup_number(level, "memory.current");

		least = headroom_least(least, headroom_from_cgroup(memory));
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

	if (alarm.trigger >= 0 && write(alarm.trigger, condition, sizeof(condition)) > 0)
		pressure_alarm_add(&alarm, alarm.trigger);
	return alarm;
}

void pressure_alarm_add(const struct pressure_alarm *alarm, int fd)
{
	epoll_ctl(alarm->fd, EPOLL_CTL_ADD, fd,
		  &(struct epoll_event){.events = EPOLLPRI | EPOLLET});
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
