#include "fassd/pager/histogram.h"

void histogram_add(struct histogram *histogram, uint32_t value)
{
	unsigned shift = 0;

	while (value >> shift >= 2 * HISTOGRAM_STEPS)
		shift++;
	histogram->count[shift * HISTOGRAM_STEPS + (value >> shift)]++;
	histogram->total++;
	histogram->sum += value;
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent)
{
	uint64_t seen = histogram->count[0];
	unsigned at = 0;

	while (seen * 100 < histogram->total * percent)
		seen += histogram->count[++at];
	return histogram_bound(at);
}
