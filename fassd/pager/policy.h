/*
 * The pager's decisions, as pure functions.
 *
 * The daemon cannot see the access bits of a program's pages. The only sign that a page is in use
 * is a refault: the page comes back soon after it has left. So each page has a refault count, which
 * rises with each refault and falls when the page comes back late. The count earns the page credit.
 * The clock hand takes one credit each time that it passes, and evicts a page that has none.
 *
 * "Soon" is measured in evictions, as Linux measures refault distance. A space's age advances by
 * AGE_TURNOVER while as many pages leave as are resident.
 */
#pragma once

#include "fassd/pager/ranges.h"

#include <stddef.h>

#define AGE_TURNOVER (UINT32_C(1) << 20)

/* The 16 bits of history in a page's entry. */
typedef uint16_t page_use;

/* For a page that is touched for the first time. */
page_use use_new(void);

/* A page that is out would have stayed if `resident_pages` had been this many more. */
uint64_t use_distance(page_use use, uint32_t age, uint64_t resident_pages);

/* For a page that comes back: because of a fault, or because it was read ahead. */
page_use use_returned(page_use use, uint32_t age, bool was_faulted);

/* The hand passes a resident page. Returns false if the page has no credit, and is to leave. */
bool use_take_credit(page_use *use);

/* For a page that the program will not need soon. */
page_use use_cold(page_use use);

/* For a page that has been stored. One that was unchanged has cost no write. */
page_use use_left(page_use use, uint32_t age, bool was_unchanged);

/* Whether a page that is leaving is likely to come back soon. */
bool use_is_warm(page_use use);

/*
 * A stream is a run of faults on neighbouring pages that are out, forward or back. Its readahead
 * window doubles with each fault that comes right behind it. A zeroed struct knows no stream.
 */
#define STREAM_COUNT 8

struct streams {
	struct stream {
		struct range last; /* what its last fault brought in */
		uint32_t window;
		uint32_t used_at;
	} stream[STREAM_COUNT];
	uint32_t clock;
};

struct readahead {
	uint32_t pages; /* to bring in, the one that faulted included */
	bool is_backward;
	uint8_t stream; /* STREAM_COUNT for none */
};

/* How far to read ahead for a fault on `page`, which is out. */
struct readahead streams_predict(struct streams *streams, page_no page, uint32_t max_pages);

/* Notes what was in fact brought in. */
void streams_advance(struct streams *streams, struct readahead readahead, struct range brought);

/*
 * How many zero pages to fill from a new page on. A program that has used a run of pages beside it
 * gets as many again, and a sparse program stays small. `below` and `above` have a bit for each
 * page that is in use, with the nearest in bit 0.
 */
struct readahead policy_fill(page_no page, uint64_t below, uint64_t above);

/* Free pages under a budget. Eviction starts at the low watermark, and aims for the high one. */
struct watermarks {
	int64_t low_pages;
	int64_t high_pages;
};

/* Batches are small while faults are scattered, and grow with the readahead window. */
struct watermarks policy_watermarks(uint64_t budget_pages, uint32_t window_pages);

/*
 * The size of the pool with `pool = auto`. A larger pool saves writes, but leaves less room for
 * resident pages. So it may grow only as far as compression pays. Within that, its limit falls with
 * each refault that the pool's room could have saved, and rises with each page that is written. It
 * comes to rest where the two cost the same, which may be at nothing. A write is cheap while
 * min-lifetime has all its allowance left, and four times as dear each time that the allowance
 * halves.
 */
struct pool_sizing {
	uint32_t packed_bytes_256; /* a running mean of what pages compress to, times 256 */
	uint64_t relief_bytes;	   /* what the pool gives way by */
};

struct pool_sizing sizing_new(size_t page_bytes);
void sizing_note_packed(struct pool_sizing *sizing, size_t bytes);

/* For a page that `distance_bytes` more would have kept resident. The pool has `room_bytes`. */
void sizing_note_refault(struct pool_sizing *sizing, uint64_t distance_bytes, uint64_t room_bytes);

/* `allowance_percent` is what is left of the erases that min-lifetime lets gather. */
void sizing_note_written(struct pool_sizing *sizing, uint64_t pages, unsigned allowance_percent);

/* For a page that leaves with other contents than its copy on flash has. */
void sizing_note_outdated(struct pool_sizing *sizing);

/* The most that the pool can ever get of a budget, and its limit now. */
uint64_t sizing_most(const struct pool_sizing *sizing, uint64_t budget_bytes, size_t page_bytes);
uint64_t sizing_limit(struct pool_sizing *sizing, uint64_t budget_bytes, size_t page_bytes);

/* With idle-after = auto: how long a page may wait in the pool while its room is wanted. */
uint64_t policy_idle_s(unsigned allowance_percent);

/*
 * Memory that is not ours, such as a file in tmpfs, can grow faster than pages leave. The cushion
 * is room that is kept free for that. Each page that comes back takes a page off it for a while.
 * As much as has lately gone between two samples gives way only to thrashing.
 */
struct bursts {
	int64_t room_bytes; /* at the last sample */
	uint64_t largest_bytes;
	uint64_t largest_at_s;
	uint64_t yielded_bytes;
	uint64_t faded_at_s;
};

void bursts_note_page_in(struct bursts *bursts, size_t page_bytes, uint64_t now_s);

/* Notes the room that there is now for managed memory. Returns the cushion, up to `most_bytes`. */
uint64_t bursts_cushion(struct bursts *bursts, int64_t room_bytes, uint64_t most_bytes,
			uint64_t now_s);
