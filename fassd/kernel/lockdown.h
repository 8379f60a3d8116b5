/* Makes the process fit to hold other programs' memory. */
#pragma once

#include <stdbool.h>

/* Keeps its pages in RAM as they are touched. Returns false if it may not do so without limit. */
bool lockdown_memory(void);

/* Touches every page and keeps it in RAM, now and for later mappings. Returns 0 or an error. */
int lockdown_all_memory(void);

/*
 * Sets whether reclaim must start no I/O when the kernel allocates for this thread, and for the
 * threads and processes that it starts. Returns 0 or an error.
 */
int lockdown_io_flusher(bool is_flusher);

/* Gives up for good the capabilities that only mode = system needs. */
void lockdown_drop_swap_capabilities(void);

/* No core dump, no tracing by its own user, and, where permitted, no death by the OOM killer. */
void lockdown_process(void);
