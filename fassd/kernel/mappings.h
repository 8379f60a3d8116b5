/* A client's mappings, from /proc/PID/smaps. */
#pragma once

#include "common/error.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
	MAPPING_REGISTERED = 1 << 0,	/* with a userfaultfd, for missing pages */
	MAPPING_NOT_INHERITED = 1 << 1, /* MADV_DONTFORK or MADV_WIPEONFORK */
	MAPPING_ANONYMOUS = 1 << 2,	/* and private */
	MAPPING_HEAP = 1 << 3,
	MAPPING_READABLE = 1 << 4,
	MAPPING_WRITABLE = 1 << 5,
	MAPPING_NO_RESERVE = 1 << 6,
	MAPPING_GROWS_DOWN = 1 << 7,
	MAPPING_SPECIAL = 1 << 8, /* It has a flag that no memory which can be paged has. */
	MAPPING_EXECUTABLE = 1 << 9,
	MAPPING_LOCKED = 1 << 10,
	MAPPING_NO_HUGE_PAGES = 1 << 11,
	MAPPING_RANDOM = 1 << 12,
	MAPPING_HAS_GUARDS = 1 << 13,
};

/* For MAP_STACK, the kernel sets the first since Linux 6.7, and the preload sets the second. */
#define MAPPING_STACK_MARKS (MAPPING_NO_HUGE_PAGES | MAPPING_RANDOM)

struct mapping {
	uint64_t start;
	uint64_t end;
	unsigned flags;
	uint64_t anonymous_bytes; /* in RAM */
	uint64_t tag;		  /* if it is of process_make_tag()'s file, else 0 */
};

/* Visits the mappings in order. Returns 0, or a negative errno value if they were not all read. */
int mappings_each(pid_t pid, void (*visit)(void *context, const struct mapping *mapping),
		  void *context);

/* Checks that they can be read. */
int mappings_check(pid_t pid, struct error *error);
