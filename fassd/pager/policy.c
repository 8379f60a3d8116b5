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

page_use use_returned(page_use use, uint32_t age, bool was_faulted)
{
	unsigned away = (age / STAMP_UNIT - use) & LOW_MASK;
	unsigned heat = heat_of(use);

	if (away < STAMP_TURNOVER && was_faulted)
		heat = MIN(heat + 1, MAX_HEAT);
	else if (away >= 2 * STAMP_TURNOVER)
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
	streams->stream[reach.stream].last = brought;
}

uint64_t policy_spare_pages(uint64_t budget_pages)
{
	return MIN(MAX(budget_pages / 32, 8), 96);
}

uint32_t policy_track_packed(uint32_t mean, uint64_t packed_bytes, uint64_t page_bytes)
{
	return mean - mean / 256 + (uint32_t)(packed_bytes * (PACKED_WHOLE / 256) / page_bytes);
}

unsigned policy_pool_percent(uint32_t packed_mean)
{
	const unsigned most = 80;
	const unsigned least = 25;
	const uint32_t half = PACKED_WHOLE / 2;

	/*
	 * A byte of pool holds more than a resident byte, and takes RAM only once it is used, so
	 * pages that halve may fill most of the budget. For pages that do not compress the pool is
	 * only a second chance.
	 */
	if (packed_mean <= half)
		return most;
	return most - (most - least) * (MIN(packed_mean, PACKED_WHOLE) - half) / half;
}
