/* Memory whose every byte is known, and proof that it was paged out. */
#pragma once

#include "tests/system/scenario/scenario.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE ((size_t)getpagesize())
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

#define REGION_BYTES (2 * SCENARIO_BUDGET_BYTES)

/* `base` and `bytes` are multiples of 8. */
struct region {
	char *base;
	size_t bytes;
	uint64_t seed; /* names the contents; 0 for zeros */
};

/* Describes memory that should hold zeros. `base` may be a failed call's result. */
struct region region_at(void *base, size_t bytes);

/* Maps private anonymous memory through libc. */
struct region region_map(size_t bytes);

/* The same, filled and paged out. */
struct region region_paged_out(size_t bytes);

void region_unmap(struct region region);

struct region region_slice(struct region region, size_t offset, size_t bytes);
struct region region_quarter(struct region region, size_t index);

/* The same contents at another address, which may be a failed call's result. */
struct region region_moved(struct region region, void *base);

/* The same memory, expected to hold zeros. */
struct region region_zeroed(struct region region);

/* Writes new contents. One page in four compresses well, and the others not at all. */
struct region region_fill(struct region region);

bool region_matches(struct region region);

/* Fails the scenario with a line that starts "scenario: wrong data", unless it matches. */
#define region_check(region) region_check_at(region, __FILE__, __LINE__)
void region_check_at(struct region region, const char *file, int line);

/* How much of its whole pages the kernel has in memory. */
size_t region_resident_bytes(struct region region);

/* Whether all but a sixteenth of it is out of memory. Always true with --plain. */
bool region_is_out(struct region region);

/* Touches other memory until region_is_out(), and fails if that does not come about. */
#define region_evict(region) region_evict_at(region, __FILE__, __LINE__)
void region_evict_at(struct region region, const char *file, int line);

/* Checks a region, rewrites it, has it paged out and checks it again: it is still managed. */
#define region_cycle(region) region_cycle_at(region, __FILE__, __LINE__)
struct region region_cycle_at(struct region region, const char *file, int line);

/* Touches more than the budget, so that whatever can be paged out probably is. */
void region_squeeze(void);
