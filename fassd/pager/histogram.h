/* Counts values to within an eighth, for percentiles. A zeroed struct is empty. */
#pragma once

#include <stdint.h>

#define HISTOGRAM_STEPS 8

struct histogram {
	uint64_t total;
	uint64_t count[30 * HISTOGRAM_STEPS];
};

void histogram_add(struct histogram *histogram, uint32_t value);

/* A value that `percent` of those added do not exceed; 0 if there is none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent);
