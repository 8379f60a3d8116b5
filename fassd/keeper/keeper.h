/*
 * The keeper is a tiny process that shares the daemon's descriptor table. When the last copy of a
 * userfaultfd closes, missing pages silently read as zeros; with the keeper, none closes when the
 * daemon dies. It then lets go of the clients that have all their pages, and stops the others.
 */
#pragma once

#include "fassd/keeper/ledger.h"

/* Returns the keeper's pid, or a negative errno value. */
pid_t keeper_start(struct ledger *ledger);

/* For a daemon that has no client left. */
void keeper_stop(pid_t keeper);
