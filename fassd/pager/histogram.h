/* Counts values to within an eighth, for percentiles. A zeroed struct is empty. */
#pragma once

#include <stdint.h>

#define HISTOGRAM_STEPS 8
#define HISTOGRAM_BUCKETS (30 * HISTOGRAM_STEPS)

struct histogram {
	uint64_t total;
	uint64_t sum;
	uint64_t count[HISTOGRAM_BUCKETS];
};

/* The highest value that a bucket counts. */
static inline uint64_t histogram_bound(unsigned bucket)
{
	unsigned shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;

	return ((uint64_t)(bucket - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}

void histogram_add(struct histogram *histogram, uint32_t value);

/* A value that `percent` of those added do not exceed; 0 if there is none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent);
