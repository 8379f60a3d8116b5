/* What the daemon and the doctor both know of the kernel's swap. */
#pragma once

#include <stdbool.h>
#include <string.h>
#include <sys/utsname.h>

#define SWAP_OLDEST_KERNEL "5.19"
#define SWAP_TOO_OLD "this kernel gives a program garbage for a page that swapoff cannot read"

static inline bool swap_kernel_is_too_old(void)
{
	struct utsname system = {0};

	uname(&system);
	return strverscmp(system.release, SWAP_OLDEST_KERNEL) < 0;
}
