/*
 * What the keeper does when no daemon can take over. It allocates nothing.
 *
 * When the last copy of a userfaultfd closes, the kernel gives zeros for every missing page. So one
 * is closed only when its process has all its pages, or no longer exists. The ledger says which
 * processes have pages out. Those are killed: by their own agents, which can print the reason, or
 * else by the keeper. The others are let go, and run on unmanaged.
 */
#pragma once

#include "fassd/pager/ledger.h"

/* Closes all descriptors that are no longer needed. Returns how many processes are doomed. */
unsigned cleanup_begin(struct ledger *ledger);

/* Returns when every client has been let go or has ended. */
void cleanup_finish(struct ledger *ledger);
