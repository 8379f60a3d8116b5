/* A call through libc's syscall() gets the same care as one through libc's function for it. */
#include "common/sys.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/identity.h"
#include "libfass/preload/listing.h"
#include "libfass/preload/mapping.h"
#include "libfass/preload/namespaces.h"
#include "libfass/preload/next.h"
#include "libfass/preload/sandbox.h"

#include <sys/single_threaded.h>

static long pass_to_syscall(const struct call *call)
{
	const long *argument = call->argument;

	return NEXT(syscall)(call->number, argument[0], argument[1], argument[2], argument[3],
			     argument[4], argument[5]);
}

static int unshare_by_syscall(int flags)
{
	return (int)NEXT(syscall)(SYS_unshare, flags);
}

static int setns_by_syscall(int fd, int types)
{
	return (int)NEXT(syscall)(SYS_setns, fd, types);
}

static long change_capabilities(const struct call *call)
{
	long result = call_pass_on(call);

	if (result == 0)
		identity_share_capabilities();
	return result;
}

/* A program that changes the user of each thread by itself does not find ours (listing.h). */
static long change_identity(const struct call *call)
{
	growth_attach();

	long result = call_pass_on(call);

	if (result == 0)
		identity_share(call->number == SYS_IDS(setgroups));
	return result;
}

/* libc does not learn of this break, so the daemon has to find the heap. */
static long move_break(struct call *call)
{
	if (call->argument[0])
		growth_attach();
	if (growth_is_sealed_above((void *)call->argument[0]))
		call->argument[0] = 0;
	return WITH_LAYOUT_LOCK(call_pass_on(call));
}

static long seal(const struct call *call)
{
	long result = call_pass_on(call);

	if (result == 0)
		growth_note_sealed((void *)call->argument[0], (size_t)call->argument[1]);
	return result;
}

static long run(struct call *call)
{
	switch (call->number) {
#ifndef __s390__ /* There the arguments go through memory. */
	case SYS_MMAP:
		return mapping_mmap(call);
#endif
	case SYS_munmap:
	case SYS_mremap:
		return mapping_change(call);
	case SYS_mseal:
		return seal(call);
	case SYS_mlock:
	case SYS_mlock2:
		return WITH_LAYOUT_LOCK(call_pass_on(call));
	case SYS_brk:
		return move_break(call);
	case SYS_madvise:
		return mapping_madvise(call);
	case SYS_process_madvise:
		return mapping_process_madvise(call);
	case SYS_shmat:
		return mapping_shmat(call);
	case SYS_getdents64:
		return listing_getdents64(call);
	case SYS_seccomp:
		return sandbox_seccomp(call);
	case SYS_prctl:
		return sandbox_prctl(call);
	case SYS_capset:
		return change_capabilities(call);
	case SYS_IDS(setuid):
	case SYS_IDS(setgid):
	case SYS_IDS(setreuid):
	case SYS_IDS(setregid):
	case SYS_IDS(setresuid):
	case SYS_IDS(setresgid):
	case SYS_IDS(setgroups):
		return change_identity(call);
	case SYS_unshare:
		return namespaces_unshare(unshare_by_syscall, (int)call->argument[0]);
	case SYS_setns:
		return namespaces_enter(setns_by_syscall, (int)call->argument[0],
					(int)call->argument[1]);
	case SYS_exit:
		if (__libc_single_threaded)
			client_end_threads();
		return call_pass_on(call);
	default:
		return call_pass_on(call);
	}
}

WRAPPER(long, syscall, long number, ...)
{
	struct call call = {pass_to_syscall, number, {0}};
	va_list arguments;

	va_start(arguments, number);
	for (int i = 0; i < CALL_ARGUMENTS; i++)
		call.argument[i] = va_arg(arguments, long);
	va_end(arguments);
	return run(&call);
}
