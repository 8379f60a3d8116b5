/* Threads for scenarios. */
#pragma once

#include "tests/system/scenario/region.h"

#include <pthread.h>
#include <stdatomic.h>

#define CROWD_SIZE 4

/* Runs `work` in CROWD_SIZE threads at once, each with its index, and waits for them all. */
void crowd_run(void (*work)(size_t index));
