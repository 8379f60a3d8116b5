#include "fassd/kernel/pages.h"

#include "common/util.h"

#include <unistd.h>

#define IS_IN_RAM (UINT64_C(1) << 63)
#define IS_SWAPPED (UINT64_C(1) << 62) /* or on its way to another place in RAM */
#define IS_EXCLUSIVE (UINT64_C(1) << 56)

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
			if (entry[at] & (IS_IN_RAM | IS_SWAPPED))
				visit(context, first + done);
	}
	return true;
}

uint64_t pages_exclusive(int pagemap, uint64_t first)
{
	uint64_t entry[64] = {0};
	uint64_t pages = 0;

	if (pread(pagemap, entry, sizeof(entry), (off_t)(first * sizeof(*entry))) < 0)
		return 0;
	for (size_t at = 0; at < ARRAY_SIZE(entry); at++)
		pages |= (uint64_t)((entry[at] & IS_EXCLUSIVE) != 0) << at;
	return pages;
}

bool pages_read(int memory, uint64_t page, void *bytes, size_t page_bytes)
{
	return pread(memory, bytes, page_bytes, (off_t)(page * page_bytes)) == (ssize_t)page_bytes;
}
