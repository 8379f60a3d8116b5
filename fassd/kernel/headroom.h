/* How much more memory programs can take before the machine, or a memory cgroup, runs short. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct headroom {
	int64_t bytes;		/* a safety margin is taken off already, so it can be negative */
	bool is_tight;		/* little enough that it has to be watched */
	uint64_t cushion_bytes; /* a further margin, worth having where it is cheap */
};

struct headroom headroom_of_machine(void);

#define CGROUP_ROOT "/sys/fs/cgroup"
#define CGROUP_PATH_BYTES 512

/* One of a cgroup's files. 0 if there is no such file, or it says "max". */
uint64_t headroom_cgroup_number(const char *path, const char *name);

/* The lower of its memory.max and memory.high, or 0 if it has neither. */
uint64_t headroom_cgroup_limit(const char *path);

/* The memory.high that serves as a brake (brake.h) under this memory.max; 0 if none would. */
uint64_t headroom_brake_bytes(uint64_t max_bytes);

/* Finds the innermost cgroup (version 2) around `pid` that limits memory. */
bool headroom_find_cgroup(pid_t pid, char path[CGROUP_PATH_BYTES]);

bool headroom_cgroup_has_us(const char *path);

/* The least that this cgroup and those around it leave. */
struct headroom headroom_of_cgroup(const char *path);

/* An alarm that rings when programs stall for memory, if the kernel has CONFIG_PSI. */
struct pressure_alarm {
	int fd; /* readable when it rings; negative if there is none */
	int trigger;
};

struct pressure_alarm pressure_alarm_open(void);

/* Has it ring too whenever a cgroup's file changes, until `fd` is closed. */
void pressure_alarm_add(const struct pressure_alarm *alarm, int fd);
void pressure_alarm_reset(const struct pressure_alarm *alarm);
void pressure_alarm_close(struct pressure_alarm *alarm);

/* A cgroup's files and statistics of these names. A limit that is not set is 0. */
struct cgroup_memory {
	uint64_t max_bytes;
	uint64_t high_bytes;
	uint64_t current_bytes;
	uint64_t active_file_bytes;
	uint64_t inactive_file_bytes;
};

/* The two estimates, from the figures that they rest on. */
struct headroom headroom_from_meminfo(const char *text);
struct headroom headroom_from_cgroup(struct cgroup_memory memory);

/* What two limits leave together. The cushion satisfies both. */
struct headroom headroom_least(struct headroom a, struct headroom b);
