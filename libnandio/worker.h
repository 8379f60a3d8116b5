/* A thread for calls that block, one at a time. */
#pragma once

struct worker;

/* The worker adds 1 to the eventfd `done_fd` after each call. */
int worker_start(int done_fd, struct worker **worker);

/* Waits for a call that is under way. */
void worker_stop(struct worker *worker);

/* The previous call must have been announced on `done_fd`. */
void worker_call(struct worker *worker, int (*call)(void *context), void *context);

/* What the call returned, once it has been announced. */
int worker_result(struct worker *worker);
