#include "common/sys.h"

#include <fcntl.h>
#include <sys/stat.h>

#if SYS_STAT == SYS_statx && !defined(STATX_INO)
#include <linux/stat.h>
#endif

long (*sys_entry)(long number, ...) = syscall;

void *sys_mmap(void *address, size_t bytes, int protection, int flags, int fd)
{
#ifdef __s390__
	/* Here the arguments go through memory. */
	long arguments[] = {(long)address, (long)bytes, protection, flags, fd, 0};
	long result = sys_entry(SYS_MMAP, arguments);
#else
	long result =
		sys_entry(SYS_MMAP, address, bytes, (long)protection, (long)flags, (long)fd, 0L);
#endif
	return result == -1 ? NULL : (void *)result;
}

void *sys_map_private(size_t bytes)
{
	return sys_mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
}

uint64_t sys_socket_inode(int fd)
{
#if SYS_STAT == SYS_statx
	struct statx status = {0};

	sys(statx, fd, "", AT_EMPTY_PATH, STATX_TYPE | STATX_INO, &status);
	return S_ISSOCK(status.stx_mode) ? status.stx_ino : 0;
#else
	struct stat status = {0};

	sys(newfstatat, fd, "", &status, AT_EMPTY_PATH);
	return S_ISSOCK(status.st_mode) ? status.st_ino : 0;
#endif
}

size_t sys_read_text(const char *path, char *text, size_t bytes)
{
	long fd = sys(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
	long got = fd < 0 ? 0 : sys(read, fd, text, bytes - 1);
	size_t length = got < 0 ? 0 : (size_t)got;

	if (fd >= 0)
		sys(close, fd);
	text[length] = '\0';
	return length;
}
