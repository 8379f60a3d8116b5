#include "fassd/pager/histogram.h"

void histogram_add(struct histogram *histogram, uint32_t value)
{
	unsigned shift = 0;

	while (value >> shift >= 2 * HISTOGRAM_STEPS)
		shift++;
	histogram->count[shift * HISTOGRAM_STEPS + (value >> shift)]++;
	histogram->total++;
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent)
{
	uint64_t seen = histogram->count[0];
	unsigned at = 0;

	while (seen * 100 < histogram->total * percent)
		seen += histogram->count[++at];

	unsigned shift = at < HISTOGRAM_STEPS ? 0 : at / HISTOGRAM_STEPS - 1;

	return ((uint64_t)(at - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}
