/* Starts the daemon's side threads, which have a small stack and take only one signal. */
#pragma once

#include <pthread.h>
#include <signal.h>

/* Given a handler, it cuts a thread's sleep in the kernel short. By default it is ignored. */
#define THREAD_NUDGE SIGURG

/* Returns 0 or a negative errno value. */
int thread_start(const char *name, void *(*run)(void *argument), void *argument, pthread_t *thread);
