#include "fassd/swapdev/aging.h"

#include "common/util.h"

/*
 * zram's shares of a domain's RAM. Below the first it is not worth a write. Up to the second, a
 * page must be older than the period of the usual jobs, whose memory would be written in vain.
 * Above that the age halves at each step. From the urgent share on, programs do little but compress
 * and expand, so age no longer counts. The OOM killer comes at about 0.95.
 */
#define LEAST_SHARE 0.10
#define AFFORDABLE_SHARE 0.33
#define HALVING_SHARE 0.01
#define URGENT_SHARE 0.82
#define THROTTLING_MARGIN 0.05

#define OLDEST_MS 3600000.0
#define YOUNGEST_MS 3000.0

/*
 * What a machine swaps first is mostly what its programs needed only to start. So early on, it is
 * enough that a page has been idle for this part of the time since swapping began.
 */
#define EARLY_PART (1 / 3.0)
#define EARLY_MS 360000
#define EARLY_OLDEST_MS 20000.0

/* Pages that shrink by less than half in zram are worth less of the RAM, down to this share. */
#define URGENT_SHARE_OF_NOISE 0.15

/* If all that is written comes back, the age grows by this many times itself. */
#define REFAULT_FACTOR 15

/* The last part of the allowance is kept for urgent times. */
#define SPARED_ALLOWANCE 0.25

/* Pages that do not compress pour into zram at about the pace of a copy. */
#define FASTEST_BYTES_PER_MS (512 * KIB)
#define SHORTEST_PAUSE_MS 10
#define LONGEST_PAUSE_MS 1000

#define LEAST_DEAD_PAGES 64

/* Heap pages shrink to a third on flash, and to less than half in zram. */
#define FLASH_RATIO 3
#define ZRAM_RATIO 2

/* zram's table takes up to 0.6% of the area's size, and each writeback goes through all of it. */
#define MOST_FOR_ZRAM_BYTES (192 * MIB)

static double total_bytes(struct aging_domain domain)
{
	return (double)(domain.zram_bytes + domain.working_bytes);
}

static double share_of(struct aging_domain domain, uint64_t more_bytes)
{
	return domain.is_short
		       ? (double)(domain.zram_bytes + more_bytes) / MAX(total_bytes(domain), 1)
		       : 0;
}

static double worst_share(const struct aging_facts *facts, uint64_t more_bytes)
{
	return MAX(share_of(facts->machine, more_bytes), share_of(facts->cgroups, more_bytes));
}

/* Near enough to `value` / 2^`times`, without the maths library. */
static double halve(double value, double times)
{
	times = MIN(times, 31);

	const unsigned whole = (unsigned)times;

	return value / (1U << whole) * (1 - (times - whole) / 2);
}

static uint64_t least_age_ms(const struct aging_facts *facts, double share)
{
	if (facts->is_stopping || facts->idle_after_s == 0 ||
	    facts->allowance_share < SPARED_ALLOWANCE)
		return AGING_NEVER;

	const uint64_t given_ms =
		facts->idle_after_s < AGING_NEVER / 1000 ? facts->idle_after_s * 1000 : AGING_NEVER;

	if (share < LEAST_SHARE)
		return given_ms;

	const double halvings = MAX(share - AFFORDABLE_SHARE, 0) / HALVING_SHARE;
	const double early_ms = MAX((double)facts->swapping_ms * EARLY_PART, EARLY_OLDEST_MS);
	const double most_ms = facts->swapping_ms < EARLY_MS ? early_ms : OLDEST_MS;
	const double age_ms = MAX(MIN(halve(OLDEST_MS, halvings), most_ms), YOUNGEST_MS);

	return MIN(given_ms, (uint64_t)(age_ms * (1 + REFAULT_FACTOR * facts->refault_share *
							      facts->refault_share)));
}

static double urgent_share(double packed_share)
{
	const double worth = MIN(MAX(1 - packed_share, 0) * 2, 1);

	return URGENT_SHARE_OF_NOISE + (URGENT_SHARE - URGENT_SHARE_OF_NOISE) * worth;
}

static double pause_ms(struct aging_domain domain)
{
	const double margin_bytes = total_bytes(domain) * URGENT_SHARE - (double)domain.zram_bytes;

	return domain.working_bytes ? margin_bytes / (double)FASTEST_BYTES_PER_MS
				    : LONGEST_PAUSE_MS;
}

struct aging_plan aging_plan(const struct aging_facts *facts)
{
	const double share = worst_share(facts, 0);
	const double pause = MIN(pause_ms(facts->machine), pause_ms(facts->cgroups));
	/* By the next look, zram may have grown as much again. */
	const double coming_share = worst_share(facts, facts->growth_bytes);
	const double excess = coming_share - urgent_share(facts->packed_share);
	const bool is_urgent = excess >= 0;

	return (struct aging_plan){
		.least_age_ms = is_urgent ? 0 : least_age_ms(facts, share),

		.is_urgent = is_urgent,
		.throttles = is_urgent && (facts->was_throttling || excess >= THROTTLING_MARGIN),
		.pause_ms = (uint32_t)MIN(MAX(pause, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS),
	};
}

/* The next ones are marked a little before they are due, so that they are not marked one by one. */
uint64_t aging_next_mark_s(uint64_t marked_age_ms, uint64_t least_age_ms)
{
	const uint64_t age_ms = marked_age_ms / (marked_age_ms > 16000 ? 4 : 2);

	return MAX(age_ms, least_age_ms / 4 * 3) / 1000;
}

bool aging_wants_census(const struct aging_stock *stock)
{
	const uint64_t dead_pages = stock->held_pages - MIN(stock->live_pages, stock->held_pages);

	if (dead_pages < LEAST_DEAD_PAGES)
		return false;
	if (stock->is_calm && dead_pages >= stock->live_pages)
		return true;

	/* Dead pages are taken to be as large as the others. */
	const uint64_t gain_pages =
		(stock->capacity_pages - stock->room_pages) * dead_pages / stock->held_pages;

	return gain_pages >= MAX(stock->room_pages, stock->capacity_pages / 32);
}

uint32_t aging_swap_pages(uint32_t capacity_pages, uint64_t ram_pages, uint32_t page_bytes)
{
	return capacity_pages * FLASH_RATIO +
	       (uint32_t)MIN(ram_pages * ZRAM_RATIO, MOST_FOR_ZRAM_BYTES / page_bytes);
}
