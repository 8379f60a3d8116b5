/*
 * A write to tmpfs raises no fault, and fills a cgroup much faster than pages can be evicted. With
 * kernel swap the writer would wait for reclaim. Without it, memory.max kills at once.
 *
 * Above memory.high, the kernel puts whoever allocates to sleep, for longer the further above it
 * is. So where a cgroup has only memory.max, the daemon sets memory.high a little below that, and
 * evicts while the writer sleeps. A memory.high that somebody else has set is left alone.
 */
#pragma once

#include "fassd/kernel/headroom.h"

struct brake {
	uint64_t high_bytes; /* what we have set, or 0 */
	uint64_t gap_bytes;  /* how far that is, or would be, below memory.max */
	bool is_wanted;
	int events; /* the file memory.events, or negative */
};

/* From now on, `alarm` rings whenever the cgroup at `path` passes one of its limits. */
struct brake brake_open(const char *path, const struct pressure_alarm *alarm);
void brake_close(struct brake *brake, const char *path);

/* Sets or lifts the brake, and follows a change of memory.max. Returns 0 or a negative errno. */
int brake_set(struct brake *brake, const char *path, bool is_wanted);
