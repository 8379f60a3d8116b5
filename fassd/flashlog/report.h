/* What a flash log can hold, what it has done, and how worn its chip is. */
#pragma once

#include "fassd/flashlog/flashlog.h"

/*
 * The pages that a chip can always hold, however badly they compress and in whatever order they
 * are replaced.
 */
uint32_t flashlog_capacity_pages(const struct nand_info *info, bool parity, uint32_t page_bytes,
				 uint32_t bad_blocks);

struct flashlog_counts {
	uint64_t pages_written; /* those that were put and had a length */
	uint64_t gc_copied_bytes;
	uint64_t program_failures;
	uint64_t erase_failures;
	uint64_t reads_corrected;
	uint64_t pages_repaired;
	uint64_t pages_lost;
};

/* Chip operations are in nand_counts(). */
struct flashlog_stats {
	struct flashlog_counts counts;
	uint64_t overhead_bytes; /* tables, buffers and the codec */
	uint64_t free_bytes;
	uint64_t used_bytes;
	uint64_t needed_bytes; /* the part of those that is not expendable */
	uint64_t dirty_bytes;
	uint32_t bad_blocks;
};

struct flashlog_allowance {
	int64_t erases;		   /* what min_lifetime_s permits now; -1 without a limit */
	uint64_t most_erases;	   /* the most that can gather */
	uint64_t overdrawn_erases; /* those that flashlog_overdraw() has paid for */
};

/* These two take constant time. */
struct flashlog_stats flashlog_stats(const struct flashlog *log);
struct flashlog_allowance flashlog_allowance(const struct flashlog *log);

struct flashlog_wear {
	uint32_t endurance;
	uint32_t erase_min;
	uint32_t erase_max;
	double erase_mean;
	double life_used_percent;
	double years_left; /* at the rate so far; negative while there is none */
	double hours_in_service;
	int64_t allowance_erases;    /* as above */
	double allowed_erases_per_s; /* the rate at which that grows */
};

/* Looks at every block. */
struct flashlog_wear flashlog_wear(const struct flashlog *log);

struct flashlog_block {
	const char *state; /* free, open, used, dirty or bad */
	uint32_t erases;
	uint32_t used_bytes;
};

struct flashlog_block flashlog_block(const struct flashlog *log, uint32_t block);
