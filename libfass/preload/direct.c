/*
 * Direct I/O pins pages, and remap would take them from under the device. The daemon looks for
 * such descriptors after every order; these wrappers also catch one that is open only briefly.
 */
#include "libfass/client.h"
#include "libfass/preload/next.h"

#include <fcntl.h>
#include <stdarg.h>

static int watched(int flags)
{
	if (flags & O_DIRECT)
		client_expect_pins();
	return flags;
}

/* Reads the one argument that may follow `last`. If none was passed, the callee ignores it. */
#define OPTIONAL_ARGUMENT(last, type)                                                              \
	({                                                                                         \
		va_list arguments;                                                                 \
		va_start(arguments, last);                                                         \
		type value = va_arg(arguments, type);                                              \
		va_end(arguments);                                                                 \
		value;                                                                             \
	})

WRAPPER(int, open, const char *path, int flags, ...)
{
	return NEXT(open)(path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));
}

WRAPPER(int, open64, const char *path, int flags, ...)
{
	return NEXT(open64)(path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));
}

WRAPPER(int, openat, int folder, const char *path, int flags, ...)
{
	return NEXT(openat)(folder, path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));
}

WRAPPER(int, openat64, int folder, const char *path, int flags, ...)
{
	return NEXT(openat64)(folder, path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));
}

WRAPPER(int, __open_2, const char *path, int flags)
{
	return NEXT(__open_2)(path, watched(flags));
}

WRAPPER(int, __open64_2, const char *path, int flags)
{
	return NEXT(__open64_2)(path, watched(flags));
}

WRAPPER(int, __openat_2, int folder, const char *path, int flags)
{
	return NEXT(__openat_2)(folder, path, watched(flags));
}

WRAPPER(int, __openat64_2, int folder, const char *path, int flags)
{
	return NEXT(__openat64_2)(folder, path, watched(flags));
}

static long watched_argument(int command, long argument)
{
	if (command == F_SETFL)
		watched((int)argument);
	return argument;
}

WRAPPER(int, fcntl, int fd, int command, ...)
{
	return NEXT(fcntl)(fd, command,
			   watched_argument(command, OPTIONAL_ARGUMENT(command, long)));
}

WRAPPER(int, fcntl64, int fd, int command, ...)
{
	return NEXT(fcntl64)(fd, command,
			     watched_argument(command, OPTIONAL_ARGUMENT(command, long)));
}
TIME64_ALIAS(fcntl64, __fcntl_time64);
