#include "common/sys.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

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

struct file {
	unsigned mode; /* 0 if there is no such file */
	uint64_t inode;
	dev_t device;
};

static struct file look_up(int folder, const char *path)
{
#if SYS_STAT == SYS_statx
	struct statx status = {0};

	sys(statx, folder, path, AT_EMPTY_PATH, STATX_TYPE | STATX_INO, &status);
	return (struct file){status.stx_mode, status.stx_ino,
			     makedev(status.stx_rdev_major, status.stx_rdev_minor)};
#else
	struct stat status = {0};

	sys(newfstatat, folder, path, &status, AT_EMPTY_PATH);
	return (struct file){status.st_mode, status.st_ino, status.st_rdev};
#endif
}

uint64_t sys_socket_inode(int fd)
{
	struct file file = look_up(fd, "");

	return S_ISSOCK(file.mode) ? file.inode : 0;
}

bool sys_exists(int folder, const char *path)
{
	return look_up(folder, path).mode != 0;
}

bool sys_is_zero_device(int fd)
{
	struct file file = look_up(fd, "");

	return S_ISCHR(file.mode) && file.device == makedev(1, 5);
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
