/*
 * Adoption brings memory under management that the client has not told us of.
 *
 * The preload's wrappers miss whatever is mapped past them: by a raw mmap(), by an allocator that
 * they do not know, or by a library that is bound to libc directly. So we read the client's
 * mappings, register those that hold plain anonymous data, and enter the pages that they have.
 *
 * The program runs on meanwhile, and an unregistered mapping raises no event when it changes. Only
 * what is seen *after* the registration can be believed, because from then on every change is
 * reported. That is why the mappings are read twice, and why layout_work() enters the pages last,
 * when all events have been applied.
 */
#pragma once

#include "fassd/pager/layout.h"

/*
 * Adopts what the space's scope allows: mappings with some pages in them, and the one at `hint`
 * unless that is 0. Returns whether it found any, or -EAGAIN if it should be tried again later.
 */
int adoption_scan(struct space *space, page_no hint);

/* Finishes a scan that a predecessor has begun. Call it before any event is read. */
void adoption_resume(struct space *space);
