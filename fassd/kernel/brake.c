#include "fassd/kernel/brake.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

static int open_file(const char *path, const char *name, int flags)
{
	char whole[CGROUP_PATH_BYTES + 64];

	snprintf(whole, sizeof(whole), CGROUP_ROOT "%s/%s", path, name);
	return open(whole, flags | O_CLOEXEC);
}

struct brake brake_open(const char *path, const struct pressure_alarm *alarm)
{
	struct brake brake = {.events = open_file(path, "memory.events", O_RDONLY)};

	pressure_alarm_add(alarm, brake.events);
	return brake;
}

void brake_close(struct brake *brake, const char *path)
{
	brake_set(brake, path, false);
	if (brake->events >= 0)
		close(brake->events);
}

static int write_high(const char *path, uint64_t bytes)
{
	char text[24] = "max";
	int length = bytes ? snprintf(text, sizeof(text), "%" PRIu64, bytes) : 3;
	/* With this flag, newer kernels leave the reclaim to the cgroup's own processes. */
	int fd = open_file(path, "memory.high", O_WRONLY | O_NONBLOCK);
	int status = fd < 0 || write(fd, text, (size_t)length) < 0 ? -errno : 0;

	if (fd >= 0)
		close(fd);
	return status;
}

int brake_set(struct brake *brake, const char *path, bool is_wanted)
{
	uint64_t max_bytes = headroom_cgroup_number(path, "memory.max");
	uint64_t high_bytes = headroom_cgroup_number(path, "memory.high");
	uint64_t brake_bytes = headroom_brake_bytes(max_bytes);
	uint64_t wanted_bytes = is_wanted ? brake_bytes : 0;
	/* A daemon that was killed has left its brake, which is known by its value. */
	bool is_ours =
		high_bytes == 0 || high_bytes == brake->high_bytes || high_bytes == brake_bytes;
	int status = is_ours && high_bytes != wanted_bytes ? write_high(path, wanted_bytes) : 0;

	brake->is_wanted = is_wanted;
	brake->gap_bytes = max_bytes - brake_bytes;
	if (status == 0)
		brake->high_bytes = is_ours ? wanted_bytes : 0;
	return status;
}
