#include "libfass/preload/keep.h"

#include "common/sys.h"
#include "libfass/client.h"

#include <linux/futex.h>

void keep(void *start, size_t bytes)
{
	int saved_errno = errno;
	size_t page_bytes = (size_t)getpagesize();
	size_t offset = (uintptr_t)start % page_bytes;
	char *first = (char *)start - offset;

	if (client_advise(WIRE_KEEP, first, offset + bytes) < 0)
		return;
	/* Requeueing no waiter only reads the word, and fails where a touch would crash. */
	for (size_t at = 0; at < offset + bytes; at += page_bytes)
		if (sys(futex, first + at, FUTEX_CMP_REQUEUE_PRIVATE, 0L, 0L, first + at, 0L) ==
		    -EFAULT)
			break;
	errno = saved_errno;
}
