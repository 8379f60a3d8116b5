/* The calls that need more than the layout lock. Each returns what the call has returned. */
#pragma once

#include "libfass/preload/call.h"

long mapping_change(const struct call *call); /* munmap() and mremap() */
long mapping_mmap(struct call *call);
long mapping_madvise(struct call *call);
long mapping_process_madvise(struct call *call);
long mapping_shmat(const struct call *call);
