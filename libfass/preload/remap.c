#include "libfass/preload/remap.h"

#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/next.h"

#include <fcntl.h>
#include <malloc.h>

/*
 * An unmap must hold the layout lock. The wrappers see to that for blocks with their own mapping,
 * if they can read the blocks' headers. These settings keep libc from unmapping anything else,
 * also when its blocks reach the program by way of another library.
 */
void remap_tune_allocator(void)
{
	mallopt(M_ARENA_MAX, 1);
	mallopt(M_TRIM_THRESHOLD, -1);
	mallopt(M_MMAP_THRESHOLD, (int)MIB);
	if (!next.malloc_is_libc)
		mallopt(M_MMAP_MAX, 0);
}

/*
 * Direct I/O pins pages, and remap would take them from under the device. The daemon looks for
 * such descriptors after every batch. The wrappers below also catch one that is open only briefly.
 */
static int watched(int flags)
{
	if (flags & O_DIRECT)
		client_expect_pins();
	return flags;
}

/* libc has four forms of open(), and each again for 64-bit offsets. */
#define OPEN_WRAPPERS(plain, at, checked, checked_at)                                              \
	WRAPPER(int, plain, const char *path, int flags, ...)                                      \
	{                                                                                          \
		return NEXT(plain)(path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));        \
	}                                                                                          \
	WRAPPER(int, at, int folder, const char *path, int flags, ...)                             \
	{                                                                                          \
		return NEXT(at)(folder, path, watched(flags), OPTIONAL_ARGUMENT(flags, mode_t));   \
	}                                                                                          \
	WRAPPER(int, checked, const char *path, int flags)                                         \
	{                                                                                          \
		return NEXT(checked)(path, watched(flags));                                        \
	}                                                                                          \
	WRAPPER(int, checked_at, int folder, const char *path, int flags)                          \
	{                                                                                          \
		return NEXT(checked_at)(folder, path, watched(flags));                             \
	}

OPEN_WRAPPERS(open, openat, __open_2, __openat_2)
OPEN_WRAPPERS(open64, openat64, __open64_2, __openat64_2)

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
