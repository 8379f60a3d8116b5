#include "fassd/swapdev/throttle.h"

#include "fassd/kernel/blockdev.h"
#include "fassd/swapdev/swaps.h"

#include <sys/swap.h>

/*
 * It is not left on for longer, as it stops working once it is full, and its pages are held too.
 * But if the flash stops in the middle of a burst, the OOM killer is near, and would begin with
 * whoever is turning the throttle off. So that is put off by as much.
 */
#define LONGEST_MS 5000

#define RETRY_MS 1000

/* Only throttle_set() turns it on, so once it is off its pages are surely dead. */
static void finish(struct throttle *throttle)
{
	if (swaps_usage(throttle->name).is_on)
		return;
	pthread_mutex_lock(engine_mutex(throttle->engine));
	for (uint32_t number = 0; number < throttle->pages; number++)
		map_discard(throttle->map, number);
	engine_unlock_and_wake(throttle->engine);
	throttle->state = THROTTLE_OFF;
}

bool throttle_set(struct throttle *throttle, bool is_wanted, bool is_chip_working, uint64_t now_ms)
{
	const int flags = SWAP_FLAG_DISCARD | SWAP_FLAG_PREFER | SWAP_FLAG_PRIO_MASK;

	if (is_chip_working)
		throttle->working_ms = now_ms;
	if (throttle->state == THROTTLE_ENDING)
		finish(throttle);
	if (throttle->state == THROTTLE_ENDING && now_ms - throttle->on_ms >= RETRY_MS) {
		throttle->on_ms = now_ms;
		return true;
	}
	if (throttle->state == THROTTLE_OFF && is_wanted && is_chip_working &&
	    blockdev_swap_on(throttle->name, flags) == 0) {
		throttle->state = THROTTLE_ON;
		throttle->on_ms = now_ms;
	}
	if (throttle->state != THROTTLE_ON)
		return false;

	const bool is_spent = is_chip_working ? !is_wanted || now_ms - throttle->on_ms >= LONGEST_MS
					      : now_ms - throttle->working_ms >= LONGEST_MS;

	engine_hold_throttle(throttle->engine, is_chip_working && !is_spent);
	if (is_spent) {
		throttle->state = THROTTLE_ENDING;
		throttle->on_ms = now_ms;
	}
	return is_spent;
}
