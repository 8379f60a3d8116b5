/*
 * A page that holds only freed memory is dead, but libc keeps it, and so it would be stored and
 * brought back. malloc_trim() discards all such pages. It walks the free blocks, which takes
 * faults, so it is called only after much more was freed than allocated, and while pages are out.
 *
 * It also holds the allocator's locks meanwhile, so a program with threads is left alone.
 */
#pragma once

#include "common/util.h"

#include <sys/single_threaded.h>

#define SLACK_FIRST_TRIM_BYTES ((size_t)(4 * MIB))

extern struct slack {
	size_t bytes; /* freed, less what was allocated since */
	size_t trim_at_bytes;
} slack;

void slack_trim(void);

static inline void slack_note_allocated(size_t bytes)
{
	if (!__libc_single_threaded)
		return;
	if (bytes < slack.bytes)
		slack.bytes -= bytes;
	else
		slack = (struct slack){0, SLACK_FIRST_TRIM_BYTES};
}

static inline void slack_note_freed(size_t bytes)
{
	if (__libc_single_threaded && (slack.bytes += bytes) > slack.trim_at_bytes)
		slack_trim();
}
