/*
 * hog MiB TOUCHES
 *
 * Fills memory with noise, then checks and rewrites pages at random: four touches in five go to
 * the first fifth of it. Nothing compresses and every touch dirties, which is the worst case.
 */
#include "bench/workloads/argument.h"

#include <assert.h>
#include <err.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Fixed, so that the work is the same on every machine. */
#define PAGE_WORDS 512
#define PAGES_PER_MIB 256

struct page {
	uint64_t words[PAGE_WORDS];
};

static uint64_t next_random(uint64_t *state)
{
	*state ^= *state << 13;
	*state ^= *state >> 7;
	return *state ^= *state << 17;
}

/* Returns the seed of the page's new contents. */
static uint64_t fill(struct page *page, uint64_t version)
{
	uint64_t seed = version * 0x9e3779b97f4a7c15, state = seed;

	for (size_t i = 0; i < PAGE_WORDS; i++)
		page->words[i] = next_random(&state);
	return seed;
}

static bool differs(const struct page *page, uint64_t seed)
{
	for (size_t i = 0; i < PAGE_WORDS; i++)
		if (page->words[i] != next_random(&seed))
			return true;
	return false;
}

int main(int argc, char **argv)
{
	if (argc != 3)
		errx(2, "usage: hog MiB TOUCHES");

	size_t count = argument_number(argv[1], 1, SIZE_MAX >> 20) * PAGES_PER_MIB;
	size_t touches = argument_number(argv[2], 0, SIZE_MAX / 2), corrupt = 0;
	size_t hot_count = count / 5;
	uint64_t dice = 88172645463325252, version = 0;
	uint64_t *seeds = calloc(count, sizeof(*seeds));
	struct page *pages = mmap(NULL, count * sizeof(*pages), PROT_READ | PROT_WRITE,
				  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	assert(hot_count > 0);
	if (!seeds || pages == MAP_FAILED)
		err(1, "cannot get %s MiB", argv[1]);
	madvise(pages, count * sizeof(*pages), MADV_NOHUGEPAGE);
	for (size_t i = 0; i < count; i++)
		seeds[i] = fill(&pages[i], ++version);
	while (touches--) {
		size_t span = next_random(&dice) % 5 ? hot_count : count;
		size_t i = (size_t)(next_random(&dice) % span);

		corrupt += differs(&pages[i], seeds[i]);
		seeds[i] = fill(&pages[i], ++version);
	}
	free(seeds);
	printf("hog: %zu corrupt pages\n", corrupt);
	return corrupt != 0;
}
