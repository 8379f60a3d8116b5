/* A thread that keeps pages coming and going, by checking and rewriting more than the budget. */
#pragma once

#include "tests/system/scenario/region.h"

#include <pthread.h>
#include <stdatomic.h>

struct pressure {
	pthread_t thread;
	struct region region;
	atomic_bool stop;
};

void pressure_start(struct pressure *pressure);
void pressure_stop(struct pressure *pressure);
