#include "common/table.h"

#include "common/util.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24
#endif

static size_t page_bytes(void)
{
	return (size_t)sysconf(_SC_PAGESIZE);
}

int table_reserve(struct table *table, size_t bytes)
{
	if (bytes <= table->bytes)
		return 0;
	if (bytes > SIZE_MAX / 2)
		return -ENOMEM;

	/* Growing by half keeps moves rare, and the surplus is only address space. */
	size_t length = ROUND_UP(MAX(bytes, table->bytes + table->bytes / 2), page_bytes());
	void *base = table->base ? mremap(table->base, table->bytes, length, MREMAP_MAYMOVE)
				 : mmap(NULL, length, PROT_READ | PROT_WRITE,
					MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (base == MAP_FAILED)
		return -ENOMEM;

	/* A huge page would make one touched entry cost megabytes. mremap() keeps the advice. */
	if (!table->base)
		madvise(base, length, MADV_NOHUGEPAGE);
	*table = (struct table){.base = base, .bytes = length};
	return 0;
}

void table_trim(struct table *table, size_t keep_bytes)
{
	if (keep_bytes < table->bytes)
		table_discard(table, keep_bytes, table->bytes - keep_bytes);
}

void table_discard(struct table *table, size_t offset, size_t bytes)
{
	size_t page = page_bytes();
	size_t start = ROUND_UP(offset, page);
	size_t end = ROUND_DOWN(offset + bytes, page);

	if (start >= end)
		return;

	char *first = (char *)table->base + start;

	if (madvise(first, end - start, MADV_DONTNEED_LOCKED) == 0 ||
	    madvise(first, end - start, MADV_DONTNEED) == 0)
		return;

	/* Before Linux 5.18, locked pages must be unlocked first. */
	munlock(table->base, table->bytes);
	madvise(first, end - start, MADV_DONTNEED);
	mlock2(table->base, table->bytes, MLOCK_ONFAULT);
}

void table_free(struct table *table)
{
	if (table->base)
		munmap(table->base, table->bytes);
	*table = (struct table){0};
}
