#include "fassd/swapdev/spill.h"

#include "common/util.h"
#include "fassd/takeover/state.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

static int set_length(const struct spill *spill, size_t backlog_bytes)
{
	return ftruncate(spill->fd, STATE_HEAD_BYTES + (spill->base - spill->vault.base) +
					    (off_t)backlog_bytes);
}

int spill_open(struct spill *spill, int fd, size_t tables_bytes, size_t most_bytes)
{
	const size_t bytes = tables_bytes + most_bytes;
	char *base = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, STATE_HEAD_BYTES);
	struct stat file;

	if (base == MAP_FAILED || fstat(fd, &file) < 0)
		return -ENOMEM;
	/* It has the keys. */
	madvise(base, bytes, MADV_DONTDUMP);
	*spill = (struct spill){fd,
				{base, bytes, .is_inherited = file.st_size > STATE_HEAD_BYTES},
				base + tables_bytes,
				.most_bytes = most_bytes};
	return set_length(spill, most_bytes) < 0 ? -ENOMEM : 0;
}

static int populate(char *start, size_t bytes)
{
	return madvise(start, bytes, MADV_POPULATE_WRITE) < 0 ? -ENOMEM : 0;
}

int spill_grow(struct spill *spill, size_t bytes)
{
	if (bytes > spill->most_bytes ||
	    populate(spill->base + spill->bytes, bytes - spill->bytes) < 0)
		return -ENOMEM;
	spill->bytes = bytes;
	return 0;
}

/* A ramfs cannot punch holes. */
void spill_trim(const struct spill *spill, size_t bytes)
{
	(void)!set_length(spill, bytes);
	(void)!set_length(spill, spill->most_bytes);
}

int spill_populate_tables(const struct spill *spill)
{
	return populate(spill->vault.base, spill->vault.used_bytes);
}

void spill_close(struct spill *spill)
{
	if (spill->base)
		munmap(spill->vault.base, spill->vault.bytes);
}
