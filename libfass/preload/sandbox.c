/*
 * Calls by which a program confines itself. A dormant process attaches first, while it still can.
 */
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/next.h"

#include <sched.h>
#include <stdarg.h>
#include <sys/prctl.h>

/* Runs a call with no agent, and starts a new one in the state that the call leaves. */
#define WITHOUT_AGENT(call)                                                                        \
	({                                                                                         \
		struct client_guard guard;                                                         \
		growth_attach();                                                                   \
		client_suspend_agent(&guard);                                                      \
		int status = (call);                                                               \
		client_resume_agent(&guard);                                                       \
		status;                                                                            \
	})

/* libc carries a change of identity to the threads that it knows, which the agent is not. */
static int with_new_agent(int status)
{
	struct client_guard guard;

	if (status == 0) {
		client_suspend_agent(&guard);
		client_resume_agent(&guard);
	}
	return status;
}

#define CHANGE_IDENTITY(call) (growth_attach(), with_new_agent(call))

WRAPPER(int, chroot, const char *path)
{
	growth_attach();
	return NEXT(chroot)(path);
}

WRAPPER(int, prctl, int option, ...)
{
	unsigned long value[4];
	va_list arguments;

	va_start(arguments, option);
	for (int i = 0; i < 4; i++)
		value[i] = va_arg(arguments, unsigned long);
	va_end(arguments);
	if (option == PR_SET_NO_NEW_PRIVS || option == PR_SET_SECCOMP) {
		growth_attach();
		client_expect_filter();
	}
	return NEXT(prctl)(option, value[0], value[1], value[2], value[3]);
}
TIME64_ALIAS(prctl, __prctl_time64);

WRAPPER(int, unshare, int flags)
{
	/* After CLONE_NEWPID no thread can be started, so keep the agent if the kernel allows. */
	if ((flags & CLONE_NEWPID) && !(flags & CLONE_NEWUSER)) {
		growth_attach();
		return NEXT(unshare)(flags);
	}
	return WITHOUT_AGENT(NEXT(unshare)(flags));
}

WRAPPER(int, setns, int fd, int type)
{
	if (type == CLONE_NEWPID) {
		growth_attach();
		return NEXT(setns)(fd, type);
	}
	return WITHOUT_AGENT(NEXT(setns)(fd, type));
}

WRAPPER(int, setuid, uid_t user)
{
	return CHANGE_IDENTITY(NEXT(setuid)(user));
}

WRAPPER(int, setgid, gid_t group)
{
	return CHANGE_IDENTITY(NEXT(setgid)(group));
}

/* What can be taken back gives the agent nothing that the program lacks. */
WRAPPER(int, seteuid, uid_t user)
{
	growth_attach();
	return NEXT(seteuid)(user);
}

WRAPPER(int, setreuid, uid_t real, uid_t effective)
{
	return CHANGE_IDENTITY(NEXT(setreuid)(real, effective));
}

WRAPPER(int, setregid, gid_t real, gid_t effective)
{
	return CHANGE_IDENTITY(NEXT(setregid)(real, effective));
}

WRAPPER(int, setresuid, uid_t real, uid_t effective, uid_t saved)
{
	return CHANGE_IDENTITY(NEXT(setresuid)(real, effective, saved));
}

WRAPPER(int, setresgid, gid_t real, gid_t effective, gid_t saved)
{
	return CHANGE_IDENTITY(NEXT(setresgid)(real, effective, saved));
}

WRAPPER(int, setgroups, size_t count, const gid_t *groups)
{
	return CHANGE_IDENTITY(NEXT(setgroups)(count, groups));
}

WRAPPER(int, initgroups, const char *user, gid_t group)
{
	return CHANGE_IDENTITY(NEXT(initgroups)(user, group));
}
