#include "tests/system/scenario/region.h"

#include <inttypes.h>
#include <stdatomic.h>

#define WORD sizeof(uint64_t)
/* Beyond any region, and such that only one small region in four is of the compressible kind. */
#define FILL_STRIDE ((UINT64_C(1) << 26) + 512)
#define BALLAST_STEPS 8
/* The daemon lets some time pass before it asks again for pages that were locked or shared. */
#define QUICK_EVICT_STEPS (8 * BALLAST_STEPS)
#define MAX_EVICT_STEPS 2000
#define SLOW_STEP_US 10000

/* The word at `index`. Seeds count words, so that a slice's seed is a sum. */
static uint64_t word_at(uint64_t seed, size_t index)
{
	if (seed == 0)
		return 0;
	uint64_t position = seed + index;
	uint64_t word = position * UINT64_C(0x9e3779b97f4a7c15);

	if (position / 512 % 4 == 0)
		return position;
	word = (word ^ word >> 32) * UINT64_C(0xd6e8feb86659fd93);
	return word ^ word >> 32;
}

struct region region_at(void *base, size_t bytes)
{
	EXPECT(base != MAP_FAILED && base != NULL);
	return (struct region){.base = base, .bytes = bytes};
}

struct region region_map(size_t bytes)
{
	return region_at(mmap(NULL, bytes, READ_WRITE, ANONYMOUS, -1, 0), bytes);
}

struct region region_paged_out(size_t bytes)
{
	struct region region = region_fill(region_map(bytes));

	region_evict(region);
	return region;
}

void region_unmap(struct region region)
{
	EXPECT(munmap(region.base, region.bytes) == 0);
}

struct region region_slice(struct region region, size_t offset, size_t bytes)
{
	EXPECT(offset + bytes <= region.bytes);
	return (struct region){region.base + offset, bytes,
			       region.seed ? region.seed + offset / WORD : 0};
}

struct region region_quarter(struct region region, size_t index)
{
	return region_slice(region, index * (region.bytes / 4), region.bytes / 4);
}

struct region region_moved(struct region region, void *base)
{
	region.base = region_at(base, region.bytes).base;
	return region;
}

struct region region_zeroed(struct region region)
{
	region.seed = 0;
	return region;
}

struct region region_fill(struct region region)
{
	static atomic_uint fills;
	uint64_t *words = (void *)region.base;

	/* With the pid in it, a parent's and a child's next contents differ. */
	region.seed = ((uint64_t)getpid() << 48) + ++fills * FILL_STRIDE;
	for (size_t i = 0; i < region.bytes / WORD; i++)
		words[i] = word_at(region.seed, i);
	return region;
}

/* Returns the index of the first wrong word, which it stores in `found`, or SIZE_MAX. */
static size_t first_difference(struct region region, uint64_t *found)
{
	const volatile uint64_t *words = (void *)region.base;

	for (size_t i = 0; i < region.bytes / WORD; i++) {
		*found = words[i];
		if (*found != word_at(region.seed, i))
			return i;
	}
	return SIZE_MAX;
}

bool region_matches(struct region region)
{
	uint64_t found;

	return first_difference(region, &found) == SIZE_MAX;
}

void region_check_at(struct region region, const char *file, int line)
{
	uint64_t found = 0;
	size_t index = first_difference(region, &found);

	if (index != SIZE_MAX)
		scenario_fail("wrong data at %p + %#zx: %#" PRIx64 " for %#" PRIx64 " (%s:%d)",
			      (void *)region.base, index * WORD, found, word_at(region.seed, index),
			      file, line);
}

size_t region_resident_bytes(struct region region)
{
	char *next = region.base + -(uintptr_t)region.base % PAGE;
	const char *end = region.base + region.bytes;
	unsigned char present[512];
	size_t bytes = 0;

	while (next + PAGE <= end) {
		size_t pages = MIN((size_t)(end - next) / PAGE, sizeof(present));

		EXPECT(mincore(next, pages * PAGE, present) == 0);
		for (size_t i = 0; i < pages; i++)
			bytes += present[i] & 1 ? PAGE : 0;
		next += pages * PAGE;
	}
	return bytes;
}

bool region_is_out(struct region region)
{
	return scenario_plain || region_resident_bytes(region) <= region.bytes / 16;
}

/* Writes zeros, which cost the store nothing, to one part of the ballast. */
static void touch(struct region ballast, size_t step)
{
	size_t bytes = ballast.bytes / BALLAST_STEPS;
	volatile char *part = ballast.base + step % BALLAST_STEPS * bytes;

	for (size_t offset = 0; offset < bytes; offset += PAGE)
		part[offset] = 0;
}

void region_evict_at(struct region region, const char *file, int line)
{
	struct region ballast =
		region_map(MAX(2 * REGION_BYTES, ROUND_DOWN(region.bytes, (size_t)MIB)));

	for (size_t step = 0; !region_is_out(region); step++) {
		if (step == MAX_EVICT_STEPS)
			scenario_fail("%zu of %zu bytes at %p are never paged out (%s:%d)",
				      region_resident_bytes(region), region.bytes,
				      (void *)region.base, file, line);
		if (step > QUICK_EVICT_STEPS)
			usleep(SLOW_STEP_US);
		touch(ballast, step);
	}
	region_unmap(ballast);
}

struct region region_cycle_at(struct region region, const char *file, int line)
{
	region_check_at(region, file, line);
	region = region_fill(region);
	region_evict_at(region, file, line);
	region_check_at(region, file, line);
	return region;
}

void region_squeeze(void)
{
	struct region ballast = region_map(REGION_BYTES);

	for (size_t step = 0; step < BALLAST_STEPS; step++)
		touch(ballast, step);
	region_unmap(ballast);
}
