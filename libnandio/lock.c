#include "libnandio/lock.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define RETRY_US 10000

int lock_take(int fd, const char *device, struct error *error)
{
	for (unsigned waited_us = 0; flock(fd, LOCK_EX | LOCK_NB) < 0; waited_us += RETRY_US) {
		if (errno != EWOULDBLOCK)
			return error_set(error, -errno, "cannot lock %s: %s", device,
					 strerror(errno));
		if (waited_us >= LOCK_PATIENCE_US)
			return error_set(error, -EWOULDBLOCK,
					 "%s is in use by another fassd or fassctl; "
					 "stop that one first, or choose another device",
					 device);
		usleep(RETRY_US);
	}
	return 0;
}
