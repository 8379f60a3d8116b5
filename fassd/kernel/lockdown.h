/* Makes the process fit to hold other programs' memory. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Keeps its pages in RAM as they are touched. Returns false if it may not do so without limit. */
bool lockdown_memory(void);

/*
 * Much of the code that has run so far never will again. Call this before it would be locked.
 * `prepare` sees each mapping first, and may be NULL.
 */
void lockdown_unmap_code(void (*prepare)(void *context, uintptr_t start, size_t bytes),
			 void *context);

/* Drops those pages of the program and its libraries from the page cache that nobody has mapped. */
void lockdown_drop_unused_code(void);

/*
 * Like lockdown_memory(), but brings in at once the program's code, and that of the libraries whose
 * names start with one of `libraries`. With `is_whole` it brings in all memory that is not a file's
 * too, now and for later mappings. Returns 0 or an error.
 */
int lockdown_for_swap(const char *const *libraries, bool is_whole);

/*
 * Sets whether reclaim must start no I/O when the kernel allocates for this thread, and for the
 * threads and processes that it starts. Returns 0 or an error.
 */
int lockdown_io_flusher(bool is_flusher);

/* Gives up for good the capabilities that only mode = system needs. */
void lockdown_drop_swap_capabilities(void);

/* No core dump, no tracing by its own user, and, where permitted, no death by the OOM killer. */
void lockdown_process(void);
