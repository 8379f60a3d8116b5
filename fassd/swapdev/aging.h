/*
 * When zram's pages go to flash: pure functions, which writeback.c carries out.
 *
 * Writing a page back gains the RAM that it takes in zram, and costs wear, and a slow fault if it
 * is wanted again. The more of the RAM zram has taken, the more that gain is worth. So the age from
 * which a page goes falls as zram's share rises: from an hour to nothing.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define AGING_NEVER UINT64_MAX

/* For `idle_after_s`, which is otherwise an age, or 0 for "off". */
#define AGING_AUTO UINT64_MAX

/* The machine, or the cgroups that are at their limits. */
struct aging_domain {
	uint64_t zram_bytes;
	uint64_t working_bytes; /* free, or held uncompressed by programs and the page cache */
	bool is_short;
};

struct aging_facts {
	struct aging_domain machine;
	struct aging_domain cgroups;
	uint64_t growth_bytes; /* of zram, since the last look */
	uint64_t swapping_ms;  /* since zram first held more than a few pages */
	bool was_throttling;
	double packed_share;	/* what the pages in zram have shrunk to, 0 to 1 */
	double refault_share;	/* of the pages that were written back lately, 0 to 1 */
	double allowance_share; /* what is left of the most that can gather, 0 to 1 */
	uint64_t idle_after_s;
	bool is_stopping;
};

struct aging_plan {
	uint64_t least_age_ms;
	bool is_urgent;	   /* pages go at the chip's full pace */
	bool throttles;	   /* and reclaim waits for them */
	uint32_t pause_ms; /* within which zram cannot grow dangerous */
};

struct aging_plan aging_plan(const struct aging_facts *facts);

/* The marked pages, of that age, have all gone. Returns the age of the next to mark. */
uint64_t aging_next_mark_s(uint64_t marked_age_ms, uint64_t least_age_ms);

struct aging_stock {
	uint64_t held_pages; /* by the map */
	uint64_t live_pages; /* those that zram still wants */
	uint64_t room_pages; /* these two are of pages that do not compress */
	uint64_t capacity_pages;
	bool is_calm; /* nothing has been written back for a while */
};

/* Whether finding the dead pages is worth a read of each live one. */
bool aging_wants_census(const struct aging_stock *stock);

/* The pages of a swap area of the automatic size. */
uint32_t aging_swap_pages(uint32_t capacity_pages, uint64_t ram_pages, uint32_t page_bytes);
