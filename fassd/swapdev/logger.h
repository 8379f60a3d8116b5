/*
 * A thread that writes the process's log. The log may be a file in tmpfs, and the page that a line
 * goes to may be in swap. Whoever writes it then waits for the swap device, which neither the
 * thread that serves it nor the one that must make room for a stalled write can afford.
 */
#pragma once

struct logger;

/* From now on, lines are only queued. Returns NULL if there is no memory or no thread. */
struct logger *logger_start(void);

/* Writes what is queued, and lets each thread write its own lines again. `logger` may be NULL. */
void logger_stop(struct logger *logger);
