/*
 * A thread for calls that block, one at a time.
 *
 * Its calls cannot print. libmtd reports each failed erase on standard error, and would wait for
 * ever on a log whose reader is waiting for a page.
 */
#pragma once

struct worker;

/* Calls can use no descriptor but `fd`. The worker adds 1 to the eventfd `done_fd` after each. */
int worker_start(int fd, int done_fd, struct worker **worker);

/* Waits for a call that is under way. */
void worker_stop(struct worker *worker);

/* The previous call must have been announced on `done_fd`. */
void worker_call(struct worker *worker, int (*call)(void *context), void *context);

/* What the call returned, once it has been announced. */
int worker_result(struct worker *worker);
