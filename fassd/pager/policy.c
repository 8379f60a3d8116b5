#include "fassd/pager/policy.h"

#include "common/util.h"

/*
 * A page_use holds:
 *   bits 15-13  the refault count
 *   bit  12     it left unchanged the last time
 *   bits 11-0   while resident, its credit; while out, the age at which it left
 */
#define REFAULT_SHIFT 13
#define WAS_UNCHANGED 0x1000U
#define LOW_MASK 0x0fffU

#define MAX_REFAULTS 5U

/* A new page is often not used in earnest until the structure around it has been built. */
#define NEW_CREDIT 4U

/* Ages are kept to a sixteenth of a turnover, and so wrap after 256 turnovers. */
#define STAMP_TURNOVER 16U
#define STAMP_UNIT (AGE_TURNOVER / STAMP_TURNOVER)

/*
 * The most that the pool gets of a budget. The first is for pages that compress to half or less.
 * The second is for pages that do not compress, for which the pool is only a second chance.
 */
#define MAX_POOL_PERCENT 90U
#define NOISE_POOL_PERCENT 5U

/* Allocators begin their next block at such a boundary, often before they have used up the last. */
#define FILL_GRAIN_PAGES 4U

/* A page that was filled ahead looks used, so the run is counted afresh in each such tract. */
#define FILL_TRACT_PAGES 1024U

/*
 * While the allowance is whole, writing a page costs as much as this many faults. That is about
 * the time that the write and the read take.
 */
#define FAULTS_FOR_A_WRITE 4

/*
 * A page that changes after it was written is in use, and may be written again and again. Without
 * this further price, Perl on a heap that it touches at random writes seven times as much.
 */
#define FAULTS_FOR_AN_OUTDATED_WRITE 1024

/* Each refault takes this much from the pool's limit. A quarter of it adapts too slowly. */
#define RELIEF_BYTES 512

/*
 * A refault counts only if this part of the pool's room would have spared it. A program that sweeps
 * its heap gains nothing from a little more RAM, and would only squeeze the pool into zstd.
 */
#define SPARING_PART 4

/* With idle-after = auto, while the allowance is whole. */
#define AUTO_IDLE_S 10

/*
 * The agent may take the core from a thread that has just faulted. On one core, batches of 6 single
 * pages have a third of the 99th-percentile latency of batches of 30, and take 7% more time in all.
 */
#define FAULTS_FOR_A_BATCH 6U

/* One batch is with the agent and one goes into the pool while the next falls due. */
#define BATCHES_AHEAD 3U
#define MIN_FREE_PAGES 8
#define MAX_FREE_PAGES 96

/* The headroom's own margin covers bursts that are smaller than this. */
#define MIN_BURST_BYTES (384 * KIB)
#define BURST_MEMORY_S 600
#define YIELD_HALF_LIFE_S 60

/* Room for a burst that has been seen takes so many times the paging to give way. */
#define LEARNED_STIFFNESS 16

static unsigned refaults_of(page_use use)
{
	return use >> REFAULT_SHIFT;
}

static page_use pack(unsigned refaults, unsigned flags, unsigned low)
{
	return (page_use)(refaults << REFAULT_SHIFT | flags | (low & LOW_MASK));
}

page_use use_new(void)
{
	return pack(0, 0, NEW_CREDIT);
}

static unsigned time_away(page_use use, uint32_t age)
{
	return (age / STAMP_UNIT - use) & LOW_MASK;
}

uint64_t use_distance(page_use use, uint32_t age, uint64_t resident_pages)
{
	return time_away(use, age) * resident_pages / STAMP_TURNOVER;
}

page_use use_returned(page_use use, uint32_t age, bool was_faulted)
{
	unsigned refaults = refaults_of(use);

	if (time_away(use, age) < STAMP_TURNOVER && was_faulted)
		refaults = MIN(refaults + 1, MAX_REFAULTS);
	else if (time_away(use, age) >= STAMP_TURNOVER)
		refaults /= 2;

	/* A page that leaves unchanged costs no write, so it goes sooner. */
	unsigned credit = use & WAS_UNCHANGED ? (1U << refaults) / 2 : 1U << refaults;

	return pack(refaults, use & WAS_UNCHANGED, MAX(credit, was_faulted));
}

bool use_take_credit(page_use *use)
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
	return pack(refaults_of(use), was_unchanged ? WAS_UNCHANGED : 0, age / STAMP_UNIT);
}

bool use_is_warm(page_use use)
{
	return refaults_of(use) > 0;
}

struct readahead streams_predict(struct streams *streams, page_no page, uint32_t max_pages)
{
	struct readahead readahead = {.pages = 1};

	for (uint8_t at = 0; at < STREAM_COUNT; at++) {
		const struct stream *stream = &streams->stream[at];

		/* Only a fault right behind the window shows that the window was used. */
		if (stream->window &&
		    (page == stream->last.end || page + 1 == stream->last.first)) {
			readahead = (struct readahead){MIN(2 * stream->window, max_pages),
						       page != stream->last.end, at};
			break;
		}
		if (stream->used_at < streams->stream[readahead.stream].used_at)
			readahead.stream = at;
	}
	streams->stream[readahead.stream] =
		(struct stream){{page, page + 1}, readahead.pages, ++streams->clock};
	return readahead;
}

void streams_advance(struct streams *streams, struct readahead readahead, struct range brought)
{
	if (readahead.stream < STREAM_COUNT)
		streams->stream[readahead.stream].last = brought;
}

/* The length of the run. It may lack the end of an allocator's block, but each hole costs two. */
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

struct readahead policy_fill(page_no page, uint64_t below, uint64_t above)
{
	uint32_t up = (uint32_t)(page % FILL_TRACT_PAGES), down = FILL_TRACT_PAGES - 1 - up;
	uint32_t run_below = run_pages(below, up), run_above = run_pages(above, down);
	struct readahead readahead = {1, run_above > run_below, STREAM_COUNT};
	uint32_t run = MAX(run_below, run_above), at = readahead.is_backward ? down : up;

	if (run >= FILL_GRAIN_PAGES)
		readahead.pages =
			ROUND_DOWN(MIN(at + run, FILL_TRACT_PAGES), FILL_GRAIN_PAGES) - at;
	return readahead;
}

struct watermarks policy_watermarks(uint64_t budget_pages, uint32_t window_pages)
{
	uint64_t most = MIN(MAX(budget_pages / 32, MIN_FREE_PAGES), MAX_FREE_PAGES);
	uint64_t high =
		MIN(most, (uint64_t)BATCHES_AHEAD * FAULTS_FOR_A_BATCH * MAX(window_pages, 1));

	return (struct watermarks){(int64_t)(high - DIV_ROUND_UP(high, BATCHES_AHEAD)),
				   (int64_t)high};
}

struct pool_sizing sizing_new(size_t page_bytes)
{
	return (struct pool_sizing){.packed_bytes_256 = (uint32_t)page_bytes / 2 * 256};
}

void sizing_note_packed(struct pool_sizing *sizing, size_t bytes)
{
	sizing->packed_bytes_256 += (uint32_t)bytes - sizing->packed_bytes_256 / 256;
}

void sizing_note_refault(struct pool_sizing *sizing, uint64_t distance_bytes, uint64_t room_bytes)
{
	if (distance_bytes < room_bytes / SPARING_PART)
		sizing->relief_bytes += RELIEF_BYTES;
}

/* Four times as much each time that the allowance halves. */
static uint64_t priced(uint64_t cost, unsigned allowance_percent)
{
	uint64_t percent = MAX(allowance_percent, 1);

	return cost * 100 * 100 / (percent * percent);
}

uint64_t policy_idle_s(unsigned allowance_percent)
{
	return priced(AUTO_IDLE_S, allowance_percent);
}

static void take_relief_back(struct pool_sizing *sizing, uint64_t faults)
{
	sizing->relief_bytes -= MIN(sizing->relief_bytes, faults * RELIEF_BYTES);
}

void sizing_note_written(struct pool_sizing *sizing, uint64_t pages, unsigned allowance_percent)
{
	take_relief_back(sizing, priced(pages * FAULTS_FOR_A_WRITE, allowance_percent));
}

void sizing_note_outdated(struct pool_sizing *sizing)
{
	take_relief_back(sizing, FAULTS_FOR_AN_OUTDATED_WRITE);
}

uint64_t sizing_most(const struct pool_sizing *sizing, uint64_t budget_bytes, size_t page_bytes)
{
	size_t half = page_bytes / 2;
	size_t beyond_half = MIN(MAX(sizing->packed_bytes_256 / 256, half) - half, half);

	return budget_bytes / 100 *
	       (MAX_POOL_PERCENT - (MAX_POOL_PERCENT - NOISE_POOL_PERCENT) * beyond_half / half);
}

uint64_t sizing_limit(struct pool_sizing *sizing, uint64_t budget_bytes, size_t page_bytes)
{
	uint64_t most_bytes = sizing_most(sizing, budget_bytes, page_bytes);

	sizing->relief_bytes = MIN(sizing->relief_bytes, most_bytes);
	return ROUND_DOWN(most_bytes - sizing->relief_bytes, page_bytes);
}

/* The count halves every minute, so that a trickle of page-ins does not wear the cushion away. */
static void fade(struct bursts *bursts, uint64_t now_s)
{
	uint64_t halvings = (now_s - bursts->faded_at_s) / YIELD_HALF_LIFE_S;

	bursts->yielded_bytes >>= MIN(halvings, 63);
	bursts->faded_at_s += halvings * YIELD_HALF_LIFE_S;
}

void bursts_note_page_in(struct bursts *bursts, size_t page_bytes, uint64_t now_s)
{
	if (now_s - bursts->faded_at_s >= YIELD_HALF_LIFE_S)
		fade(bursts, now_s);
	bursts->yielded_bytes += page_bytes;
}

uint64_t bursts_cushion(struct bursts *bursts, int64_t room_bytes, uint64_t most_bytes,
			uint64_t now_s)
{
	int64_t gone_bytes = bursts->room_bytes - room_bytes;

	bursts->room_bytes = room_bytes;
	if (now_s - bursts->largest_at_s > BURST_MEMORY_S)
		bursts->largest_bytes = 0;
	if (gone_bytes >= (int64_t)MAX(bursts->largest_bytes, MIN_BURST_BYTES)) {
		bursts->largest_bytes = (uint64_t)gone_bytes;
		bursts->largest_at_s = now_s;
	}
	fade(bursts, now_s);

	uint64_t learned_bytes = MIN(bursts->largest_bytes, most_bytes);

	return MAX(most_bytes - MIN(most_bytes, bursts->yielded_bytes),
		   learned_bytes - MIN(learned_bytes, bursts->yielded_bytes / LEARNED_STIFFNESS));
}
