/* Reads a space's userfaultfd, and applies what the kernel reports there. */
#pragma once

#include "fassd/pager/state.h"

/* Reads one batch, unless an order stands in the way. */
void events_read(struct space *space);

/* Applies the backlog, as far as that can be done now. */
void events_apply(struct space *space);

/* Applies all of the backlog. The space has no order. */
void events_flush(struct space *space);
