/*
 * Keeps a large table in a region that fassd manages, pages it out and reads it back.
 *
 *     cc example.c $(pkg-config --cflags --libs fass)
 */
#include <fass.h>

#include <inttypes.h>
#include <stdio.h>

#define ENTRIES ((size_t)4 << 20)

static int fail(const char *step)
{
	fprintf(stderr, "example: %s: %s\n", step, fass_error());
	return 1;
}

int main(void)
{
	size_t bytes = ENTRIES * sizeof(uint32_t);
	uint32_t *table = fass_map(bytes);
	struct fass_stats stats;
	size_t wrong = 0;

	if (!table)
		return fail("fass_map");
	for (size_t i = 0; i < ENTRIES; i++)
		table[i] = (uint32_t)(i / 16);
	if (fass_page_out(table, bytes) < 0 || fass_stats(&stats, sizeof(stats)) < 0)
		return fail("fass_page_out");
	printf("%" PRIu64 " KiB out, %" PRIu64 " KiB resident\n", stats.swapped_bytes / 1024,
	       stats.resident_bytes / 1024);
	for (size_t i = 0; i < ENTRIES; i++)
		wrong += table[i] != i / 16;
	printf("%zu wrong entries\n", wrong);
	fass_unmap(table, bytes);
	return wrong != 0;
}
