/*
 * Brings the pages of processes back from swap, when swap as a whole cannot be turned off.
 *
 * At shutdown, init kills the daemon whether swap is on or not. If init then touches a page that
 * was out, the kernel panics. swapoff() is no help while RAM is full, because it starts with tmpfs
 * and lets nothing else go out. These functions read a process's pages instead, so that older ones
 * leave in their place.
 */
#pragma once

void recall_init(void);

/* The shells and the commands that finish a shutdown. Together they get a quarter of RAM. */
void recall_small_processes(void);
