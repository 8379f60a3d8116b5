#include "fassd/pager/waits.h"

#include "common/util.h"
#include "common/wire.h"

#define PERIOD_NS (WAITS_PERIOD_S * UINT64_C(1000000000))

/* A process at the threshold would otherwise begin to thrash in every other period. */
#define RECOVERED_PERCENT (WIRE_THRASHING_PERCENT / 4)

unsigned waits_note(struct waits *waits, uint64_t began_at, uint64_t ended_at)
{
	if (waits->counted_until == 0)
		waits->period_began_at = began_at;
	waits->total += ended_at - MAX(began_at, waits->counted_until);
	waits->counted_until = ended_at;

	uint64_t period = ended_at - waits->period_began_at;

	if (period < PERIOD_NS)
		return 0;

	unsigned percent = (unsigned)(100 * (waits->total - waits->total_before_period) / period);
	bool was_thrashing = waits->is_thrashing;

	waits->is_thrashing =
		percent >= (was_thrashing ? RECOVERED_PERCENT : WIRE_THRASHING_PERCENT);
	waits->period_began_at = ended_at;
	waits->total_before_period = waits->total;
	return waits->is_thrashing && !was_thrashing ? percent : 0;
}
