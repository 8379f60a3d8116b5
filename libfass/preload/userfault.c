/*
 * A range can have only one userfaultfd. When the program wants one of ours for its own, the daemon
 * gives it up, provided that it has no page yet: we fill pages ahead, so in a used range the
 * program would miss faults that it expects.
 */
#include "common/uffd.h"
#include "libfass/client.h"
#include "libfass/preload/next.h"

#include <errno.h>
#include <stdarg.h>

static bool cede(struct uffdio_range range)
{
	int status;

	do
		status =
			client_advise(WIRE_CEDE, (void *)(uintptr_t)range.start, (size_t)range.len);
	while (status == -EAGAIN);
	return status == 0;
}

WRAPPER(int, ioctl, int fd, unsigned long request, ...)
{
	va_list arguments;

	va_start(arguments, request);

	void *argument = va_arg(arguments, void *);
	int status = NEXT(ioctl)(fd, request, argument);

	va_end(arguments);
	if (status < 0 && errno == EBUSY && (unsigned)request == UFFDIO_REGISTER &&
	    client_state() == CLIENT_ATTACHED && cede(((struct uffdio_register *)argument)->range))
		status = next.ioctl_fn(fd, request, argument);
	return status;
}
TIME64_ALIAS(ioctl, __ioctl_time64);
