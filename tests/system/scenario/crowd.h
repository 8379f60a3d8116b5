/* Threads for scenarios. */
#pragma once

#include "tests/system/scenario/region.h"

#include <pthread.h>
#include <stdatomic.h>

#define CROWD_SIZE 4

/* Runs `work` in CROWD_SIZE threads at once, each with its index, and waits for them all. */
void crowd_run(void (*work)(size_t index));

/* A thread that keeps pages coming and going, by checking and rewriting more than the budget. */
struct pressure {
	pthread_t thread;
	struct region region;
	atomic_bool stop;
};

void pressure_start(struct pressure *pressure);
void pressure_stop(struct pressure *pressure);
