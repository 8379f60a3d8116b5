#include "fassd/pager/policy.h"

#include "common/util.h"

/*
 *   bits 15-13  heat
 *   bit  12     it left unchanged the last time
 *   bits 11-0   while resident, its credit; while out, the age at which it left
 */
#define HEAT_SHIFT 13
#define WAS_UNCHANGED 0x1000U
#define LOW_MASK 0x0fffU

#define MAX_HEAT 5U

/* Ages are kept to a sixteenth of a turnover, and so wrap after 256 turnovers. */
#define STAMP_TURNOVER 16U
#define STAMP_UNIT (AGE_TURNOVER / STAMP_TURNOVER)

/*
 * The pool's share of a budget: for pages that halve or better, and for pages that do not compress,
 * to which it is only a second chance.
 */
#define MAX_POOL_PERCENT 80U
#define MIN_POOL_PERCENT 25U

/* Allocators begin their next block at such a boundary, often before they have used up the last. */
#define FILL_GRAIN_PAGES 4U

/* A page that was filled looks used, so each tract has to prove dense afresh. */
#define FILL_TRACT_PAGES 1024U

/* Wear outranks speed: about 10 ms of faults are worth one page on flash. */
#define FAULTS_FOR_A_WRITE 256

/*
 * An order delays the touch whose core the agent takes. Against orders of 30 single pages, those of
 * 6 cut the 99th percentile on one core to a third, for 7% more time in all.
 */
#define FAULTS_FOR_AN_ORDER 6U

/* One order is with the agent and one goes into the store while the next falls due. */
#define SPARE_ORDERS 3U
#define MIN_SPARE_PAGES 8
#define MAX_SPARE_PAGES 96

/* The headroom's own margin covers smaller ones. */
#define MIN_SURGE_BYTES (384 * KIB)
#define SURGE_MEMORY_S 600

static unsigned heat_of(page_use use)
{
	return use >> HEAT_SHIFT;
}

static page_use pack(unsigned heat, unsigned flags, unsigned low)
{
	return (page_use)(heat << HEAT_SHIFT | flags | (low & LOW_MASK));
}

page_use use_new(void)
{
	/* With no credit, a page just ahead of the hand would leave before it is used. */
	return pack(0, 0, 1);
}

static unsigned time_away(page_use use, uint32_t age)
{
	return (age / STAMP_UNIT - use) & LOW_MASK;
}

bool use_is_recent(page_use use, uint32_t age)
{
	return time_away(use, age) < STAMP_TURNOVER;
}

page_use use_returned(page_use use, uint32_t age, bool was_faulted)
{
	unsigned heat = heat_of(use);

	if (use_is_recent(use, age) && was_faulted)
		heat = MIN(heat + 1, MAX_HEAT);
	else if (time_away(use, age) >= 2 * STAMP_TURNOVER)
		heat /= 2;

	/* A page that leaves unchanged costs no write, so it goes sooner. */
	unsigned credit = use & WAS_UNCHANGED ? (1U << heat) / 2 : 1U << heat;

	return pack(heat, use & WAS_UNCHANGED, MAX(credit, was_faulted));
}

bool use_spare(page_use *use)
{
	if ((*use & LOW_MASK) == 0)
		return false;
	--*use;
	return true;
}

page_use use_cold(page_use use)
{
	return pack(0, use & WAS_UNCHANGED, 0);
}

page_use use_left(page_use use, uint32_t age, bool was_unchanged)
{
	return pack(heat_of(use), was_unchanged ? WAS_UNCHANGED : 0, age / STAMP_UNIT);
}

bool use_is_warm(page_use use)
{
	return heat_of(use) > 0;
}

struct reach streams_predict(struct streams *streams, page_no page, uint32_t max_pages)
{
	struct reach reach = {.pages = 1};

	for (uint8_t at = 0; at < STREAM_COUNT; at++) {
		const struct stream *stream = &streams->stream[at];

		/* Only a fault right behind the window shows that the window was used. */
		if (stream->window &&
		    (page == stream->last.end || page + 1 == stream->last.first)) {
			reach = (struct reach){MIN(2 * stream->window, max_pages),
					       page != stream->last.end, at};
			break;
		}
		if (stream->used_at < streams->stream[reach.stream].used_at)
			reach.stream = at;
	}
	streams->stream[reach.stream] =
		(struct stream){{page, page + 1}, reach.pages, ++streams->clock};
	return reach;
}

void streams_advance(struct streams *streams, struct reach reach, struct range brought)
{
	if (reach.stream < STREAM_COUNT)
		streams->stream[reach.stream].last = brought;
}

/* The length of the run, which may have the rest of one block missing, at two pages a hole. */
static uint32_t run_pages(uint64_t used, uint32_t most)
{
	int length = 0, longest = 0;

	for (uint32_t holes = 0; used && most-- && holes < FILL_GRAIN_PAGES; used >>= 1) {
		holes += !(used & 1);
		length += used & 1 ? 1 : -2;
		longest = MAX(longest, length);
	}
	return (uint32_t)longest;
}

struct reach policy_fill(page_no page, uint64_t below, uint64_t above)
{
	uint32_t up = (uint32_t)(page % FILL_TRACT_PAGES), down = FILL_TRACT_PAGES - 1 - up;
	uint32_t run_below = run_pages(below, up), run_above = run_pages(above, down);
	struct reach reach = {1, run_above > run_below, STREAM_COUNT};
	uint32_t run = MAX(run_below, run_above), at = reach.is_backward ? down : up;

	if (run >= FILL_GRAIN_PAGES)
		reach.pages = ROUND_DOWN(MIN(at + run, FILL_TRACT_PAGES), FILL_GRAIN_PAGES) - at;
	return reach;
}

struct spare policy_spare(uint64_t budget_pages, uint32_t window_pages)
{
	uint64_t most = MIN(MAX(budget_pages / 32, MIN_SPARE_PAGES), MAX_SPARE_PAGES);
	uint64_t high =
		MIN(most, (uint64_t)SPARE_ORDERS * FAULTS_FOR_AN_ORDER * MAX(window_pages, 1));

	return (struct spare){(int64_t)(high - DIV_ROUND_UP(high, SPARE_ORDERS)), (int64_t)high};
}

struct pool_gauge gauge_new(size_t page_bytes)
{
	return (struct pool_gauge){.packed_bytes_256 = (uint32_t)page_bytes / 2 * 256};
}

void gauge_note_packed(struct pool_gauge *gauge, size_t bytes)
{
	gauge->packed_bytes_256 += (uint32_t)bytes - gauge->packed_bytes_256 / 256;
}

void gauge_note_quick_return(struct pool_gauge *gauge)
{
	gauge->relief_bytes_256 += gauge->packed_bytes_256 / FAULTS_FOR_A_WRITE;
}

void gauge_note_written(struct pool_gauge *gauge, uint64_t pages)
{
	/* Half, because giving way causes writes itself. */
	gauge->relief_bytes_256 -=
		MIN(gauge->relief_bytes_256, pages * gauge->packed_bytes_256 / 2);
}

uint64_t gauge_limit(struct pool_gauge *gauge, uint64_t budget_bytes, size_t page_bytes)
{
	size_t half = page_bytes / 2;
	size_t beyond_half = MIN(MAX(gauge->packed_bytes_256 / 256, half) - half, half);
	uint64_t percent =
		MAX_POOL_PERCENT - (MAX_POOL_PERCENT - MIN_POOL_PERCENT) * beyond_half / half;
	uint64_t slack_bytes = budget_bytes / 100 * (percent - MIN_POOL_PERCENT);

	if (gauge->relief_bytes_256 / 256 > slack_bytes)
		gauge->relief_bytes_256 = slack_bytes * 256;
	return ROUND_DOWN(budget_bytes / 100 * percent - gauge->relief_bytes_256 / 256, page_bytes);
}

uint64_t surges_note(struct surges *surges, int64_t room_bytes, uint64_t now_s)
{
	int64_t gone_bytes = surges->room_bytes - room_bytes;

	surges->room_bytes = room_bytes;
	if (now_s - surges->largest_at_s > SURGE_MEMORY_S)
		surges->largest_bytes = 0;
	if (gone_bytes >= (int64_t)MAX(surges->largest_bytes, MIN_SURGE_BYTES)) {
		surges->largest_bytes = (uint64_t)gone_bytes;
		surges->largest_at_s = now_s;
	}
	return surges->largest_bytes;
}
