#include "fassd/kernel/lockdown.h"

#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <linux/capability.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef PR_SET_IO_FLUSHER
#define PR_SET_IO_FLUSHER 57
#endif

/* Under a limit, MCL_FUTURE would make allocations fail once the pool has grown. */
static bool may_lock_without_limit(void)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

	syscall(SYS_capget, &header, held);
	return (held[0].effective & 1U << CAP_IPC_LOCK) ||
	       setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0;
}

bool lockdown_memory(void)
{
	return may_lock_without_limit() && mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
}

int lockdown_all_memory(void)
{
	if (!may_lock_without_limit())
		return -EPERM;
	/* Collapsing pages into a huge one would unmap them for a while. */
	prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
	return mlockall(MCL_CURRENT | MCL_FUTURE) < 0 ? -errno : 0;
}

int lockdown_io_flusher(bool is_flusher)
{
	return prctl(PR_SET_IO_FLUSHER, (unsigned long)is_flusher, 0UL, 0UL, 0UL) < 0 ? -errno : 0;
}

void lockdown_drop_swap_capabilities(void)
{
	const uint32_t unused = 1U << CAP_SYS_ADMIN | 1U << CAP_SYS_NICE | 1U << CAP_SYS_RESOURCE;
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

	if (syscall(SYS_capget, &header, held) < 0)
		return;
	held[0].effective &= ~unused;
	held[0].permitted &= ~unused;
	held[0].inheritable &= ~unused;
	syscall(SYS_capset, &header, held);
}

void lockdown_process(void)
{
	textfile_write("-1000", "/proc/self/oom_score_adj");
	setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
	prctl(PR_SET_DUMPABLE, 0);
}
