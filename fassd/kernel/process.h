/*
 * What /proc says about a client. A pid can be reused and a thread id can come from another
 * namespace, so nothing is signalled unless its mappings show the client's tag.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct process_name {
	char text[16];
};

/* Empty if the process is gone. */
struct process_name process_name(pid_t pid);

enum {
	MAPPING_REGISTERED = 1,
	MAPPING_NOT_INHERITED = 2, /* MADV_DONTFORK or MADV_WIPEONFORK */
};

struct mapping {
	uint64_t start;
	uint64_t end;
	unsigned flags;
};

/* Visits the mappings in order. Returns 0, or a negative errno value if they were not all read. */
int process_each_mapping(pid_t pid, void (*visit)(void *context, const struct mapping *mapping),
			 void *context);

/* Whether the process has pinned memory, an io_uring or a descriptor for direct I/O. */
bool process_may_pin(pid_t pid);

/* Returns an empty memfd whose name, in the mappings of whoever maps it, is the tag. */
int process_make_tag(uint64_t tag);

bool process_has_tag(pid_t pid, uint64_t tag);

/* Visits each process that has a tag, with that tag. Takes time in proportion to all processes. */
void process_each_tagged(void (*visit)(void *context, pid_t pid, uint64_t tag), void *context);
