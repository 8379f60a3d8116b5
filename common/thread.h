/* Starts the daemon's side threads, which take no signal and have a small stack. */
#pragma once

#include <pthread.h>

/* Returns 0 or a negative errno value. */
int thread_start(const char *name, void *(*run)(void *argument), void *argument, pthread_t *thread);
