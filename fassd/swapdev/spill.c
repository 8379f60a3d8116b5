#include "fassd/swapdev/spill.h"

#include <errno.h>
#include <sys/mman.h>

/*
 * The daemon locks each new mapping. This one is unlocked again, or else mprotect() would fill it
 * while holding the address space for writing, which stops every fault in the daemon.
 */
int spill_open(struct spill *spill, size_t most_bytes)
{
	void *base = mmap(NULL, most_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (base == MAP_FAILED)
		return -ENOMEM;
	munlock(base, most_bytes);
	*spill = (struct spill){.base = base, .most_bytes = most_bytes};
	return 0;
}

static void give_back(char *start, size_t bytes)
{
	munlock(start, bytes);
	madvise(start, bytes, MADV_DONTNEED);
}

int spill_resize(struct spill *spill, size_t bytes)
{
	char *end = spill->base + spill->bytes;

	if (bytes > spill->most_bytes)
		return -ENOMEM;
	if (bytes <= spill->bytes) {
		give_back(spill->base + bytes, spill->bytes - bytes);
	} else if (mprotect(end, bytes - spill->bytes, PROT_READ | PROT_WRITE) < 0 ||
		   mlock(end, bytes - spill->bytes) < 0) {
		give_back(end, bytes - spill->bytes);
		return -ENOMEM;
	}
	spill->bytes = bytes;
	return 0;
}

void spill_close(struct spill *spill)
{
	if (spill->base)
		munmap(spill->base, spill->most_bytes);
}
