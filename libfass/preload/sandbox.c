/* Calls by which a program confines itself. A dormant process attaches first, while it still can.
 */
#include "libfass/preload/sandbox.h"

#include "common/sys.h"
#include "libfass/client.h"
#include "libfass/preload/filter.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/identity.h"
#include "libfass/preload/inherited.h"
#include "libfass/preload/next.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>

/* `filter` is NULL for strict mode. */
static long install(const struct call *call, const struct sock_fprog *filter, bool on_all_threads)
{
	growth_attach();

	unsigned old_bans = guard_bans();
	bool is_ours = client_add_bans(filter ? filter_bans(filter, on_all_threads) : BAN_ALL);
	long result = call_pass_on(call);

	if (is_ours && result == -1)
		client_restore_bans(old_bans);
	else if (is_ours)
		inherited_add(filter);
	return result;
}

/* Libraries ask what the kernel supports by calls that must fail, such as with a null filter. */
long sandbox_seccomp(const struct call *call)
{
	unsigned flags = (unsigned)call->argument[1];
	const struct sock_fprog *filter = (const void *)call->argument[2];

	if ((unsigned)call->argument[0] == SECCOMP_SET_MODE_STRICT && flags == 0)
		return install(call, NULL, false);
	if ((unsigned)call->argument[0] == SECCOMP_SET_MODE_FILTER && filter && filter->filter)
		return install(call, filter, flags & SECCOMP_FILTER_FLAG_TSYNC);
	return call_pass_on(call);
}

long sandbox_prctl(const struct call *call)
{
	int option = (int)call->argument[0];
	unsigned mode = (unsigned)call->argument[1];
	const struct sock_fprog *filter = (const void *)call->argument[2];

	if (option == PR_SET_SECCOMP && mode == SECCOMP_MODE_STRICT)
		return install(call, NULL, false);
	if (option == PR_SET_SECCOMP && mode == SECCOMP_MODE_FILTER && filter && filter->filter)
		return install(call, filter, false);
	if (option == PR_SET_NO_NEW_PRIVS && growth_attach())
		client_add_bans(0);
	return call_pass_on(call);
}

static long pass_to_prctl(const struct call *call)
{
	const long *argument = call->argument;

	return NEXT(prctl)((int)argument[0], argument[1], argument[2], argument[3], argument[4]);
}

WRAPPER(int, prctl, int option, ...)
{
	struct call call = {pass_to_prctl, SYS_prctl, {option}};
	va_list arguments;

	va_start(arguments, option);
	for (int i = 1; i < 5; i++)
		call.argument[i] = va_arg(arguments, long);
	va_end(arguments);
	return (int)sandbox_prctl(&call);
}
TIME64_ALIAS(prctl, __prctl_time64);

WRAPPER(int, capset, void *header, const void *sets)
{
	int status = NEXT(capset)(header, sets);

	if (status == 0)
		identity_share_capabilities();
	return status;
}

WRAPPER(int, chroot, const char *path)
{
	growth_attach();
	return NEXT(chroot)(path);
}

static int with_identity_shared(int status, bool has_new_groups)
{
	if (status == 0)
		identity_share(has_new_groups);
	return status;
}

#define CHANGE_IDS(call) (growth_attach(), with_identity_shared(call, false))
#define CHANGE_GROUPS(call) (growth_attach(), with_identity_shared(call, true))

WRAPPER(int, setuid, uid_t user)
{
	return CHANGE_IDS(NEXT(setuid)(user));
}

WRAPPER(int, setgid, gid_t group)
{
	return CHANGE_IDS(NEXT(setgid)(group));
}

/* The program can undo this change, so the agent keeps no right that the program has lost. */
WRAPPER(int, seteuid, uid_t user)
{
	growth_attach();
	return NEXT(seteuid)(user);
}

WRAPPER(int, setreuid, uid_t real, uid_t effective)
{
	return CHANGE_IDS(NEXT(setreuid)(real, effective));
}

WRAPPER(int, setregid, gid_t real, gid_t effective)
{
	return CHANGE_IDS(NEXT(setregid)(real, effective));
}

WRAPPER(int, setresuid, uid_t real, uid_t effective, uid_t saved)
{
	return CHANGE_IDS(NEXT(setresuid)(real, effective, saved));
}

WRAPPER(int, setresgid, gid_t real, gid_t effective, gid_t saved)
{
	return CHANGE_IDS(NEXT(setresgid)(real, effective, saved));
}

WRAPPER(int, setgroups, size_t count, const gid_t *groups)
{
	return CHANGE_GROUPS(NEXT(setgroups)(count, groups));
}

WRAPPER(int, initgroups, const char *user, gid_t group)
{
	return CHANGE_GROUPS(NEXT(initgroups)(user, group));
}
