/*
 * What libfass needs of libc and cannot get in the same way everywhere. A program that calls
 * libfass gets host.c. The preload runs in the middle of other people's allocators, where
 * pthread_create() is unsafe, and brings its own.
 */
#pragma once

#include <stdint.h>

/* Starts the one agent thread, which blocks all signals. Returns 0 or a negative errno value. */
int host_start_thread(void (*run)(void));

/* Waits until that thread has ended. */
void host_join_thread(void);

/*
 * Our threads block all signals, or they would take those that are meant for the whole process. But
 * a program that sends one to each of its threads may wait for all to answer. So if signals are
 * found to be pending for one of our threads in particular, it calls this to run their handlers.
 * `signals` has bit 0 for signal 1, as in /proc.
 */
void host_answer_signals(uint64_t signals);

/* The thread that watches a dormant process (preload/poller.c). Without the preload, none. */
void host_start_poller(void);
void host_end_poller(void);
void host_forget_poller(void); /* in the child of a fork */

struct fork_handlers {
	void (*prepare)(void);
	void (*parent)(void);
	void (*child)(void);
};

void host_watch_forks(const struct fork_handlers *handlers);
