#include "bench/harness/clock.h"

#include <poll.h>
#include <time.h>

double now_s(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void sleep_s(double seconds)
{
	poll(NULL, 0, (int)(seconds * 1000));
}
