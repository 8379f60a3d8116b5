/*
 * A range can have only one userfaultfd. When the program wants one of ours for its own, the daemon
 * gives it up, provided that it holds no data. In a range with data, nothing tells which other
 * pages we have filled ahead, and the program would miss faults that it expects.
 */
#include "common/uffd.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/next.h"

#include <errno.h>

/* A daemon that takes over may refuse what its predecessor has done, so only the kernel is
 * believed. */
static void cede(struct uffdio_range range)
{
	void *address = (void *)(uintptr_t)range.start;
	int status;

	/* Pages that were only filled ahead hold zeros, and those vanish when paged out. */
	client_advise(WIRE_PAGE_OUT, address, (size_t)range.len);
	do
		status = client_advise(WIRE_CEDE, address, (size_t)range.len);
	while (status == -EAGAIN);
}

WRAPPER(int, ioctl, int fd, unsigned long request, ...)
{
	void *argument = OPTIONAL_ARGUMENT(request, void *);

	if ((unsigned)request != UFFDIO_REGISTER)
		return NEXT(ioctl)(fd, request, argument);
	/* /proc does not say whose a registration is, so adoption could take this one for ours. */
	growth_forbid_adoption();
	/* Likewise if the range was ours a moment ago, and the daemon still doubts its unmap. */
	client_advise(WIRE_VERIFY, NULL, 0);

	int status = NEXT(ioctl)(fd, request, argument);

	if (status < 0 && errno == EBUSY && client_state() == CLIENT_ATTACHED) {
		cede(((struct uffdio_register *)argument)->range);
		status = next.ioctl_fn(fd, request, argument);
	}
	return status;
}
TIME64_ALIAS(ioctl, __ioctl_time64);
