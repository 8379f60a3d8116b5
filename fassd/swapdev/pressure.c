#include "fassd/swapdev/pressure.h"

#include "common/util.h"
#include "fassd/kernel/headroom.h"
#include "fassd/kernel/textfile.h"

#include <stdio.h>
#include <sys/inotify.h>

/* Each level takes some KiB of a small stack. */
#define MAX_DEPTH 8

struct aging_domain pressure_from_meminfo(const char *text, uint64_t zram_bytes)
{
	/* Much of the slab that is called reclaimable never is, such as 8 MiB for tracefs on 6.1.
	 */
	const uint64_t claimed_kib = textfile_number(text, "MemAvailable:");
	const uint64_t available_bytes =
		(claimed_kib - MIN(claimed_kib, textfile_number(text, "SReclaimable:"))) * KIB;
	const uint64_t working_bytes =
		available_bytes + (textfile_number(text, "Active(anon):") +
				   textfile_number(text, "Inactive(anon):")) *
					  KIB;

	return (struct aging_domain){
		.zram_bytes = zram_bytes,
		.working_bytes = working_bytes,
		.is_short = working_bytes && available_bytes < (working_bytes + zram_bytes) / 3,
	};
}

struct aging_domain pressure_of_machine(uint64_t zram_bytes)
{
	char text[1024];

	textfile_read(text, sizeof(text), "/proc/meminfo");
	return pressure_from_meminfo(text, zram_bytes);
}

struct walk {
	char path[sizeof(CGROUP_ROOT) + CGROUP_PATH_BYTES];
	unsigned depth;
	int alarm;
	uint64_t limit_bytes;
	uint64_t swapped_bytes;
};

static bool visit(void *context, const char *name);

static void examine(struct walk *walk)
{
	const char *cgroup = walk->path + strlen(CGROUP_ROOT);
	const uint64_t swapped_bytes = headroom_cgroup_number(cgroup, "memory.swap.current");

	if (!swapped_bytes)
		return;

	const uint64_t limit_bytes = headroom_cgroup_limit(cgroup);

	/* What has just been written back leaves a gap, which the programs take a while to fill. */
	if (limit_bytes &&
	    headroom_cgroup_number(cgroup, "memory.current") >= limit_bytes / 4 * 3) {
		walk->limit_bytes += limit_bytes;
		walk->swapped_bytes += swapped_bytes;
	} else if (walk->depth < MAX_DEPTH) {
		textfile_each_folder(walk->path, visit, walk);
	}
}

static bool visit(void *context, const char *name)
{
	struct walk *walk = context;
	char *const end = walk->path + strlen(walk->path);
	const size_t room = sizeof(walk->path) - (size_t)(end - walk->path);

	/* A cgroup's events include those of all below it. */
	if ((size_t)snprintf(end, room, "/%s/memory.events", name) < room) {
		if (walk->depth++ == 0)
			inotify_add_watch(walk->alarm, walk->path, IN_MODIFY);
		*strrchr(end, '/') = '\0';
		examine(walk);
		walk->depth--;
	}
	*end = '\0';
	return true;
}

struct aging_domain pressure_of_cgroups(uint64_t zram_bytes, uint64_t swapped_bytes, int alarm)
{
	struct walk walk = {.path = CGROUP_ROOT, .alarm = alarm};

	inotify_add_watch(alarm, CGROUP_ROOT, IN_CREATE);
	textfile_each_folder(CGROUP_ROOT, visit, &walk);
	return (struct aging_domain){
		.zram_bytes = (uint64_t)((double)zram_bytes * (double)walk.swapped_bytes /
					 (double)MAX(MAX(swapped_bytes, walk.swapped_bytes), 1)),
		.working_bytes = walk.limit_bytes,
		.is_short = walk.limit_bytes > 0,
	};
}
