/*
 * Builds a pager from its ledger, which is empty at a first start.
 *
 * A predecessor may have died anywhere. So each thing that takes several steps either can be done
 * again from its start, or notes how far it has come:
 *
 *   - A message that was read is still in the ledger, and an event stays until it is applied.
 *   - Faults are forgotten. Their threads are woken, and fault again.
 *   - Pages that the kernel had copied in are resident, whatever the map says.
 *   - A batch that the agent has claimed goes on. Its pages that are not leaving are done with.
 *   - Bytes in the pool or the log that no page map names are dropped.
 */
#pragma once

struct pager;

/* Returns 0, -ENOMEM or -EUCLEAN. After a failure, the process must end. */
int recovery_run(struct pager *pager);
