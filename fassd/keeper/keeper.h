/*
 * The keeper protects programs from the death of the daemon.
 *
 * When the last copy of a userfaultfd closes, the kernel gives zeros for every missing page, and a
 * program would run on with wrong data. So the keeper, a tiny process, shares the daemon's
 * descriptor table, and no userfaultfd closes when the daemon dies. It sleeps until then, and
 * cleanup.h says what it does next.
 */
#pragma once

#include "fassd/keeper/ledger.h"

/* Returns the keeper's pid, or a negative errno value. */
pid_t keeper_start(struct ledger *ledger);

/* For a daemon that has no client left. */
void keeper_stop(pid_t keeper);
