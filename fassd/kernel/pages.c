#include "fassd/kernel/pages.h"

#include "common/util.h"

#include <unistd.h>

#define IS_IN_RAM (UINT64_C(1) << 63)
#define IS_SWAPPED (UINT64_C(1) << 62) /* or on its way to another place in RAM */
#define IS_GUARD (UINT64_C(1) << 58)
#define IS_WRITE_PROTECTED (UINT64_C(1) << 57)
#define IS_EXCLUSIVE (UINT64_C(1) << 56)

/* Markers and guards show as pages in swap. */
static bool exists(uint64_t entry)
{
	return (entry & IS_IN_RAM) ||
	       (entry & (IS_SWAPPED | IS_WRITE_PROTECTED | IS_GUARD)) == IS_SWAPPED;
}

bool pages_each_present(int pagemap, uint64_t first, uint64_t count,
			void (*visit)(void *context, uint64_t page), void *context)
{
	uint64_t entry[512];

	for (uint64_t done = 0; done < count;) {
		size_t wanted = (size_t)MIN(count - done, ARRAY_SIZE(entry));
		ssize_t got = pread(pagemap, entry, wanted * sizeof(*entry),
				    (off_t)((first + done) * sizeof(*entry)));

		if (got != (ssize_t)(wanted * sizeof(*entry)))
			return false;
		for (size_t at = 0; at < wanted; at++, done++)
			if (exists(entry[at]))
				visit(context, first + done);
	}
	return true;
}

static uint64_t find_flag(int pagemap, uint64_t first, uint64_t count, uint64_t flag)
{
	uint64_t entry[64];
	ssize_t got = pread(pagemap, entry, (size_t)MIN(count, ARRAY_SIZE(entry)) * sizeof(*entry),
			    (off_t)(first * sizeof(*entry)));
	uint64_t pages = 0;

	for (ssize_t at = 0; at < got / (ssize_t)sizeof(*entry); at++)
		pages |= (uint64_t)((entry[at] & flag) != 0) << at;
	return pages;
}

uint64_t pages_exclusive(int pagemap, uint64_t first)
{
	return find_flag(pagemap, first, 64, IS_EXCLUSIVE);
}

uint64_t pages_marked(int pagemap, uint64_t first, uint64_t count)
{
	return find_flag(pagemap, first, count, IS_WRITE_PROTECTED);
}

bool pages_read(int memory, uint64_t page, void *bytes, size_t page_bytes)
{
	return pread(memory, bytes, page_bytes, (off_t)(page * page_bytes)) == (ssize_t)page_bytes;
}
