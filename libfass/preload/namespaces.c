#include "libfass/preload/namespaces.h"

#include "common/sys.h"
#include "libfass/client.h"
#include "libfass/preload/bare.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/next.h"

#include <linux/ioctl.h>
#include <linux/nsfs.h>
#include <sched.h>

#ifndef CLONE_NEWTIME
#define CLONE_NEWTIME 0x80
#endif

/* What the kernel refuses to a process that has another thread. */
#define UNSHARE_ALONE (CLONE_NEWUSER | CLONE_THREAD | CLONE_SIGHAND | CLONE_VM)
#define ENTER_ALONE (CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWTIME)

static bool may_restart(void)
{
	return growth_attach() && !(guard_bans() & BAN_RESTART);
}

void namespaces_suspend_agent(struct guard *guard, bool is_necessary)
{
	guard->lock = NULL;
	if (may_restart() && (is_necessary || bare_can_start()))
		client_suspend_agent(guard);
}

int namespaces_unshare(int (*next_call)(int flags), int flags)
{
	int others = flags & ~CLONE_NEWPID;
	struct guard guard;

	if (!may_restart() || others == 0)
		return next_call(flags);
	namespaces_suspend_agent(&guard, flags & UNSHARE_ALONE);

	int status = next_call(others);

	client_resume_agent(&guard);
	return status == 0 && others != flags ? next_call(CLONE_NEWPID) : status;
}

int namespaces_enter(int (*next_call)(int fd, int types), int fd, int types)
{
	struct guard guard;

	if (!may_restart())
		return next_call(fd, types);

	int saved_errno = errno;
	long kinds = types ?: sys(ioctl, fd, NS_GET_NSTYPE);

	errno = saved_errno;
	if (kinds < 0 || kinds == CLONE_NEWPID)
		return next_call(fd, types);
	namespaces_suspend_agent(&guard, kinds & ENTER_ALONE);

	int status = next_call(fd, types & ~CLONE_NEWPID);

	client_resume_agent(&guard);
	return status == 0 && (types & CLONE_NEWPID) ? next_call(fd, CLONE_NEWPID) : status;
}

WRAPPER(int, unshare, int flags)
{
	return namespaces_unshare(NEXT(unshare), flags);
}

WRAPPER(int, setns, int fd, int types)
{
	return namespaces_enter(NEXT(setns), fd, types);
}
