/*
 * How long a process has waited for pages, and whether it thrashes. The kernel does not say when a
 * fault happened, so the time runs from when the daemon reads it until it is served. That is a
 * lower bound, and so a small share counts as thrashing. Threads that wait together count once.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Thrashing is judged over periods of at least this length. */
#define WAITS_PERIOD_S 10

/* A zeroed struct has seen no wait. Times are in nanoseconds. */
struct waits {
	uint64_t total;
	uint64_t counted_until;
	uint64_t period_began_at;
	uint64_t total_before_period;
	bool is_thrashing;
};

/*
 * Notes a wait that has ended. If the process has thereby begun to thrash, it returns the
 * percentage of the last period that was spent waiting, and otherwise 0.
 */
unsigned waits_note(struct waits *waits, uint64_t began_at, uint64_t ended_at);
