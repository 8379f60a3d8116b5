#include "fassd/kernel/lockdown.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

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
	static const char never[] = "-1000";
	int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);

	if (fd >= 0) {
		(void)!write(fd, never, sizeof(never) - 1);
		close(fd);
	}
	setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
	prctl(PR_SET_DUMPABLE, 0);
}
