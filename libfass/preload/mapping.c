/* mmap() and its relatives. */
#include "libfass/preload/mapping.h"

#include "common/sys.h"
#include "libfass/agent.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/namespaces.h"
#include "libfass/preload/next.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/shm.h>

#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24
#endif
#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#endif

#define LEFT_ALONE (MAP_STACK | MAP_GROWSDOWN | MAP_LOCKED | MAP_HUGETLB)

/*
 * Keeps the daemon from adopting a mapping. MADV_RANDOM changes nothing that matters to anonymous
 * memory, shows in /proc, and lasts exactly as long as the mapping does.
 */
static void mark_as_left_alone(void *address, size_t bytes)
{
	int saved_errno = errno;

	if (client_state() == CLIENT_DORMANT || client_state() == CLIENT_ATTACHED)
		sys(madvise, address, bytes, MADV_RANDOM);
	errno = saved_errno;
}

/* The daemon can tell best whether an unmap was refused before the mappings change again. */
static void await_verdicts(void)
{
	if (client_state() == CLIENT_ATTACHED)
		client_advise(WIRE_VERIFY, NULL, 0);
}

long mapping_change(const struct call *call)
{
	/* A mapping that grows in place raises no event, and could pass for one that was unmapped.
	 */
	if (call->number == SYS_mremap && (size_t)call->argument[2] > (size_t)call->argument[1])
		await_verdicts();

	long result = WITH_LAYOUT_LOCK(call_pass_on(call));

	if (result == -1)
		await_verdicts();
	return result;
}

/* A private mapping of /dev/zero is the older way to ask for anonymous memory. */
static bool is_anonymous(int protection, int flags, int fd)
{
	if ((flags & MAP_TYPE) != MAP_PRIVATE || (flags & MAP_ANONYMOUS))
		return (flags & MAP_TYPE) == MAP_PRIVATE;

	int saved_errno = errno;
	bool is_zero = (protection & (PROT_READ | PROT_WRITE)) != PROT_READ &&
		       (client_state() == CLIENT_DORMANT || client_state() == CLIENT_ATTACHED) &&
		       sys_is_zero_device(fd);

	errno = saved_errno;
	return is_zero;
}

long mapping_mmap(struct call *call)
{
	size_t bytes = (size_t)call->argument[1];
	int protection = (int)call->argument[2], flags = (int)call->argument[3];
	bool is_data = is_anonymous(protection, flags, (int)call->argument[4]);
	bool is_managed = is_data && !(flags & LEFT_ALONE) && growth_attach();

	if (is_managed && (protection & PROT_WRITE) && (protection & PROT_EXEC))
		agent_expect_code();
	/*
	 * Filling the pages now would ignore the budget, so they come as they are touched. And the
	 * kernel fills no page of /dev/zero for a userfaultfd, as it lies beyond the file's end.
	 */
	if (is_managed)
		call->argument[3] = (flags & ~MAP_POPULATE) | MAP_ANONYMOUS;

	long address = flags & MAP_FIXED ? mapping_change(call) : call_pass_on(call);

	if (is_managed && address != -1)
		client_manage((void *)address, bytes, 0);
	else if (is_data && (flags & MAP_STACK) && address != -1)
		mark_as_left_alone((void *)address, bytes);
	return address;
}

/* The offset may not fit in a long, so the last argument points to it. */
static long pass_to_mmap64(const struct call *call)
{
	const long *argument = call->argument;

	return (long)NEXT(mmap64)((void *)argument[0], (size_t)argument[1], (int)argument[2],
				  (int)argument[3], (int)argument[4], *(int64_t *)argument[5]);
}

WRAPPER(void *, mmap64, void *address, size_t bytes, int protection, int flags, int fd,
	int64_t offset)
{
	return (void *)mapping_mmap(
		&(struct call){pass_to_mmap64,
			       SYS_MMAP,
			       {(long)address, (long)bytes, protection, flags, fd, (long)&offset}});
}

WRAPPER(void *, mmap, void *address, size_t bytes, int protection, int flags, int fd, long offset)
{
	/* A 32-bit offset counts as unsigned, as it does for libc. */
	return wrap_mmap64(address, bytes, protection, flags, fd, (int64_t)(unsigned long)offset);
}

static long pass_to_munmap(const struct call *call)
{
	return NEXT(munmap)((void *)call->argument[0], (size_t)call->argument[1]);
}

WRAPPER(int, munmap, void *address, size_t bytes)
{
	return (int)mapping_change(
		&(struct call){pass_to_munmap, SYS_munmap, {(long)address, (long)bytes}});
}

static long pass_to_mremap(const struct call *call)
{
	const long *argument = call->argument;

	return (long)NEXT(mremap)((void *)argument[0], (size_t)argument[1], (size_t)argument[2],
				  (int)argument[3], (void *)argument[4]);
}

WRAPPER(void *, mremap, void *address, size_t bytes, size_t new_bytes, int flags, ...)
{
	void *target = flags & ~MREMAP_MAYMOVE ? OPTIONAL_ARGUMENT(flags, void *) : NULL;

	return (void *)mapping_change(
		&(struct call){pass_to_mremap,
			       SYS_mremap,
			       {(long)address, (long)bytes, (long)new_bytes, flags, (long)target}});
}

/* `advice` is the call's argument of that name. */
static long advise(struct call *call, long *advice)
{
	long result;

	/* The daemon would fill a guard as it does any missing page. Callers expect EINVAL. */
	if ((int)*advice == MADV_GUARD_INSTALL && client_has_attached()) {
		errno = EINVAL;
		return -1;
	}
	if (client_state() != CLIENT_ATTACHED)
		return call_pass_on(call);
	switch ((int)*advice) {
	case MADV_FREE:
		/*
		 * The kernel would keep the pages while telling the daemon that they are gone. The
		 * first call checks that the range is one that MADV_FREE applies to.
		 */
		result = WITH_LAYOUT_LOCK(call_pass_on(call));
		*advice = MADV_DONTNEED;
		return result == 0 ? WITH_LAYOUT_LOCK(call_pass_on(call)) : result;
	case MADV_DONTNEED:
	case MADV_DONTNEED_LOCKED:
	case MADV_DONTFORK:
	case MADV_DOFORK:
	case MADV_WIPEONFORK:
	case MADV_KEEPONFORK:
		return WITH_LAYOUT_LOCK(call_pass_on(call));
	default:
		return call_pass_on(call);
	}
}

long mapping_madvise(struct call *call)
{
	int advice = (int)call->argument[2];
	enum wire_op hint = advice == MADV_PAGEOUT    ? WIRE_PAGE_OUT
			    : advice == MADV_COLD     ? WIRE_COLD
			    : advice == MADV_WILLNEED ? WIRE_PREFETCH
						      : 0;
	long status = advise(call, &call->argument[2]);

	if (status == 0 && hint && client_state() == CLIENT_ATTACHED)
		client_advise(hint, (void *)call->argument[0], (size_t)call->argument[1]);
	return status;
}

static long pass_to_madvise(const struct call *call)
{
	const long *argument = call->argument;

	return NEXT(madvise)((void *)argument[0], (size_t)argument[1], (int)argument[2]);
}

WRAPPER(int, madvise, void *address, size_t bytes, int advice)
{
	return (int)mapping_madvise(
		&(struct call){pass_to_madvise, SYS_madvise, {(long)address, (long)bytes, advice}});
}

/* The kernel takes advice that discards pages only for the caller's own process. */
long mapping_process_madvise(struct call *call)
{
	return advise(call, &call->argument[3]);
}

#if __GLIBC_PREREQ(2, 36)
static long pass_to_process_madvise(const struct call *call)
{
	const long *argument = call->argument;

	return NEXT(process_madvise)((int)argument[0], (void *)argument[1], (size_t)argument[2],
				     (int)argument[3], (unsigned)argument[4]);
}

WRAPPER(ssize_t, process_madvise, int pidfd, const void *ranges, size_t count, int advice,
	unsigned flags)
{
	return mapping_process_madvise(
		&(struct call){pass_to_process_madvise,
			       SYS_process_madvise,
			       {pidfd, (long)ranges, (long)count, advice, (long)flags}});
}
#endif

/* With SHM_REMAP this replaces mappings without an event, so the daemon is told to look. */
long mapping_shmat(const struct call *call)
{
	if (!(call->argument[2] & SHM_REMAP))
		return call_pass_on(call);

	long address = WITH_LAYOUT_LOCK(call_pass_on(call));

	/* It looks as far as the first page that is still managed, so it needs no size. */
	if (address != -1 && client_state() == CLIENT_ATTACHED)
		client_advise(WIRE_VERIFY, (void *)address, SIZE_MAX / 2);
	return address;
}

static long pass_to_shmat(const struct call *call)
{
	const long *argument = call->argument;

	return (long)NEXT(shmat)((int)argument[0], (void *)argument[1], (int)argument[2]);
}

WRAPPER(void *, shmat, int segment, const void *address, int flags)
{
	return (void *)mapping_shmat(
		&(struct call){pass_to_shmat, SYS_shmat, {segment, (long)address, flags}});
}

/* With remap, the agent checks for a lock before it takes a page. None may come in between. */
WRAPPER(int, mlock, const void *address, size_t bytes)
{
	return WITH_LAYOUT_LOCK(NEXT(mlock)(address, bytes));
}

WRAPPER(int, mlock2, const void *address, size_t bytes, unsigned flags)
{
	return WITH_LAYOUT_LOCK(NEXT(mlock2)(address, bytes, flags));
}

/* This would lock the staging area too, and UFFDIO_MOVE takes pages between locked mappings. */
WRAPPER(int, mlockall, int flags)
{
	struct guard guard = {0};

	if (client_state() == CLIENT_ATTACHED)
		namespaces_suspend_agent(&guard, false);

	int status = NEXT(mlockall)(flags);

	client_resume_agent(&guard);
	return status;
}
