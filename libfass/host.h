/*
 * What libfass needs of libc and cannot get in the same way everywhere. A program that calls
 * libfass gets host.c. The preload runs in the middle of other people's allocators, where
 * pthread_create() is unsafe, and brings its own.
 */
#pragma once

/* Starts the one agent thread, which takes no signals. Returns 0 or a negative errno value. */
int host_start_thread(void (*run)(void));

/* Waits until that thread has ended. */
void host_join_thread(void);

/* The thread that watches a dormant process (preload/lookout.c). Without the preload, none. */
void host_start_lookout(void);
void host_end_lookout(void);
void host_forget_lookout(void); /* in the child of a fork */

struct fork_handlers {
	void (*prepare)(void);
	void (*parent)(void);
	void (*child)(void);
};

void host_watch_forks(const struct fork_handlers *handlers);
