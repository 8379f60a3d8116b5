#include "tests/chip_fd.h"

#include <check.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MAX_FD 256

int chip_fd(void)
{
	for (int fd = 0; fd < MAX_FD; fd++) {
		char link[32];
		char target[PATH_MAX] = "";

		snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
		if (readlink(link, target, sizeof(target) - 1) < 0 || target[0] != '/' ||
		    (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDWR)
			continue;
		if (strncmp(target, "/dev/mtd", 8) == 0 || strncmp(target, "/dev/ubi", 8) == 0 ||
		    strstr(strrchr(target, '/'), "chip"))
			return fd;
	}
	ck_abort_msg("no chip is open");
}
