/* Preloaded into fassd, it makes zram refuse an age, as it does in a kernel that keeps none. */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_idle_file(int fd)
{
	char name[48];
	char target[128] = "";

	snprintf(name, sizeof(name), "/proc/thread-self/fd/%d", fd);
	return readlink(name, target, sizeof(target) - 1) > 0 && strstr(target, "/idle");
}

__attribute__((visibility("default"))) ssize_t write(int fd, const void *bytes, size_t count)
{
	if (count > 0 && isdigit(*(const unsigned char *)bytes) && is_idle_file(fd)) {
		syscall(SYS_write, STDERR_FILENO, "no ages\n", strlen("no ages\n"));
		errno = EINVAL;
		return -1;
	}
	return syscall(SYS_write, fd, bytes, count);
}
