/*
 * The keeper's clean-up after the daemon has died. It allocates nothing.
 *
 * A userfaultfd is closed only when its process has all its pages, or no longer exists. The ledger
 * says which processes have pages out. Those are killed: by their own agents, which can print the
 * reason, or else by the keeper. The others are let go, and run on unmanaged.
 */
#pragma once

#include "fassd/keeper/ledger.h"

/* Returns when every client has been let go or has ended. */
void cleanup_run(struct ledger *ledger);
