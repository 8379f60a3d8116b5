/*
 * The pager's decisions, as pure functions.
 *
 * The only sign that a page is in use is that it comes back. Each page has a heat, which rises
 * when it comes back soon after it left and falls when it comes back late. A clock hand sweeps over
 * the resident pages and takes those with no credit; heat buys credit.
 *
 * Time is a space's age: it advances by AGE_TURNOVER while as many pages leave as are resident.
 */
#pragma once

#include "fassd/pager/ranges.h"

#include <stddef.h>

#define AGE_TURNOVER (UINT32_C(1) << 20)

/* The 16 bits of history in a page's entry. */
typedef uint16_t page_use;

/* For a page that is touched for the first time. */
page_use use_new(void);

/* Whether a page that is out left less than a turnover ago. */
bool use_is_recent(page_use use, uint32_t age);

/* For a page that comes back: because of a fault, or because it was read ahead. */
page_use use_returned(page_use use, uint32_t age, bool was_faulted);

/* The hand passes a resident page. Returns false if that is to leave. */
bool use_spare(page_use *use);

/* For a page that the program will not need soon. */
page_use use_cold(page_use use);

page_use use_left(page_use use, uint32_t age, bool was_unchanged);

/* Whether a page that is leaving is likely to come back soon. */
bool use_is_warm(page_use use);

/* Runs of faults on neighbouring pages that are out. A zeroed struct knows none. */
#define STREAM_COUNT 8

struct streams {
	struct stream {
		struct range last; /* what its last fault brought in */
		uint32_t window;
		uint32_t used_at;
	} stream[STREAM_COUNT];
	uint32_t clock;
};

struct reach {
	uint32_t pages; /* to bring in, the one that faulted included */
	bool is_backward;
	uint8_t stream; /* STREAM_COUNT for none */
};

/* How far to go beyond a fault on `page`. */
struct reach streams_predict(struct streams *streams, page_no page, uint32_t max_pages);

/* Notes what was in fact brought in. */
void streams_advance(struct streams *streams, struct reach reach, struct range brought);

/* How far to fill from a new page, given the pages in use below and above it, nearest in bit 0. */
struct reach policy_fill(page_no page, uint64_t below, uint64_t above);

/* Pages kept free under a budget, so that faults need not wait. An order goes from low to high. */
struct spare {
	int64_t low_pages;
	int64_t high_pages;
};

/* While each fault asks for `window_pages`. */
struct spare policy_spare(uint64_t budget_pages, uint32_t window_pages);

/*
 * What `pool = auto` goes by. A larger pool saves writes, and leaves less room for resident pages.
 * It may grow as far as compression pays. It gives way when pages come straight back so often that
 * a few writes would save many faults, and takes the room again as pages are written.
 */
struct pool_gauge {
	uint32_t packed_bytes_256; /* a running mean of what pages compress to, times 256 */
	uint64_t relief_bytes_256; /* what the pool gives way by, likewise */
};

struct pool_gauge gauge_new(size_t page_bytes);
void gauge_note_packed(struct pool_gauge *gauge, size_t bytes);
void gauge_note_quick_return(struct pool_gauge *gauge);
void gauge_note_written(struct pool_gauge *gauge, uint64_t pages);

/* The pool's limit under a budget. */
uint64_t gauge_limit(struct pool_gauge *gauge, uint64_t budget_bytes, size_t page_bytes);

/*
 * Memory that is not ours, such as a file in tmpfs, can grow faster than pages leave, and the
 * kernel kills at once. So room is held back: as much as has lately gone between two looks.
 */
struct surges {
	int64_t room_bytes; /* at the last look */
	uint64_t largest_bytes;
	uint64_t largest_at_s;
};

/* Notes the room that there is now for managed memory. Returns how much of it to hold back. */
uint64_t surges_note(struct surges *surges, int64_t room_bytes, uint64_t now_s);
