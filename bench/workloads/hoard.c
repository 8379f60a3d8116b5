/*
 * hoard
 *
 * Takes memory as fast as it can until it is killed, and prints the MiB that it has after each.
 * A third of each page is noise, and the rest zeros. It keeps checking earlier pages.
 */
#include "bench/workloads/heap_page.h"

#include <err.h>
#include <stdio.h>
#include <sys/mman.h>

#define PAGE_WORDS 512
#define NOISE_WORDS (PAGE_WORDS / 3)
#define PAGES_PER_MIB 256
#define MOST_MIB 1024

struct page {
	uint64_t words[PAGE_WORDS];
};

static void fill(struct page *page, uint64_t state)
{
	for (size_t at = 0; at < NOISE_WORDS; at++)
		page->words[at] = next_random(&state);
}

static void check(const struct page *page, uint64_t state)
{
	for (size_t at = 0; at < PAGE_WORDS; at++)
		if (page->words[at] != (at < NOISE_WORDS ? next_random(&state) : 0))
			errx(1, "a page is wrong");
}

int main(void)
{
	struct page *pages =
		mmap(NULL, sizeof(*pages) * PAGES_PER_MIB * MOST_MIB, PROT_READ | PROT_WRITE,
		     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	uint64_t dice = 1;

	if (pages == MAP_FAILED)
		err(1, "mmap");
	setlinebuf(stdout);
	for (size_t mib = 1, count = 0; mib <= MOST_MIB; mib++) {
		for (; count < mib * PAGES_PER_MIB; count++)
			fill(&pages[count], count);

		const size_t earlier = (size_t)(next_random(&dice) % count);

		check(&pages[earlier], earlier);
		printf("%zu\n", mib);
	}
	return 0;
}
