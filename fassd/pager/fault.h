/*
 * Serves faults. One that cannot be served at once is parked with what it waits for, and is later
 * tried again from the start: whatever has happened to its page meanwhile, the map says.
 */
#pragma once

#include "fassd/pager/state.h"

void fault_begin(struct space *space, page_no page, uint32_t tid);

/* Brings pages back from `page` on, through the errand's own fault, which is not parked. */
void fault_fetch(struct space *space, page_no page, uint64_t pages);

/*
 * A heap that has been filled up to its old end will fault on its new part next. If there is plenty
 * of room, this fills that part now, which saves the program a second wait for the daemon.
 */
void fault_anticipate(struct space *space, struct range growth);

/* Each tries again the faults that wait for one thing. */
void fault_retry_space(struct space *space);
void fault_retry_room(struct account *account);
void fault_retry_reads(struct pager *pager);

/* Makes all of the space's parked faults wait for nothing but its next touch. */
void fault_unqueue_all(struct space *space);

void fault_cancel(struct fault *fault);
void fault_cancel_all(struct space *space);
