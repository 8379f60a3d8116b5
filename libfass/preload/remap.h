/*
 * What the preload does only for evict = remap (libfass/method_remap.c). It keeps libc from
 * unmapping memory behind the wrappers, and it watches for direct I/O.
 */
#pragma once

/* Call it once the process has attached to a daemon that evicts by remap. */
void remap_tune_allocator(void);
