/* mmap() and its relatives. */
#include "common/sys.h"
#include "libfass/agent.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/namespaces.h"
#include "libfass/preload/next.h"

#include <errno.h>
#include <sys/mman.h>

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

WRAPPER(void *, mmap64, void *address, size_t bytes, int protection, int flags, int fd,
	int64_t offset)
{
	bool is_anonymous = (flags & (MAP_TYPE | MAP_ANONYMOUS)) == (MAP_PRIVATE | MAP_ANONYMOUS);
	bool is_managed = is_anonymous && !(flags & LEFT_ALONE) && growth_attach();

	if (is_managed && (protection & PROT_WRITE) && (protection & PROT_EXEC))
		agent_expect_code();
	/* Filling the pages now would ignore the budget, so they come as they are touched. */
	if (is_managed)
		flags &= ~MAP_POPULATE;
	if (flags & MAP_FIXED)
		address = WITH_LAYOUT_LOCK(
			NEXT(mmap64)(address, bytes, protection, flags, fd, offset));
	else
		address = NEXT(mmap64)(address, bytes, protection, flags, fd, offset);
	if (is_managed && address != MAP_FAILED)
		client_manage(address, bytes, 0);
	else if (is_anonymous && (flags & MAP_STACK) && address != MAP_FAILED)
		mark_as_left_alone(address, bytes);
	return address;
}

WRAPPER(void *, mmap, void *address, size_t bytes, int protection, int flags, int fd, long offset)
{
	/* A 32-bit offset counts as unsigned, as it does for libc. */
	return wrap_mmap64(address, bytes, protection, flags, fd, (int64_t)(unsigned long)offset);
}

WRAPPER(int, munmap, void *address, size_t bytes)
{
	return WITH_LAYOUT_LOCK(NEXT(munmap)(address, bytes));
}

WRAPPER(void *, mremap, void *address, size_t bytes, size_t new_bytes, int flags, ...)
{
	void *target = flags & ~MREMAP_MAYMOVE ? OPTIONAL_ARGUMENT(flags, void *) : NULL;

	return WITH_LAYOUT_LOCK(NEXT(mremap)(address, bytes, new_bytes, flags, target));
}

static int hint(void *address, size_t bytes, int advice, enum wire_op op)
{
	int status = NEXT(madvise)(address, bytes, advice);

	if (status == 0)
		client_advise(op, address, bytes);
	return status;
}

WRAPPER(int, madvise, void *address, size_t bytes, int advice)
{
	/* It discards pages without an event. Callers expect kernels that lack it. */
	if (advice == MADV_GUARD_INSTALL && client_has_attached()) {
		errno = EINVAL;
		return -1;
	}
	if (client_state() != CLIENT_ATTACHED)
		return NEXT(madvise)(address, bytes, advice);
	switch (advice) {
	case MADV_PAGEOUT:
		return hint(address, bytes, advice, WIRE_PAGE_OUT);
	case MADV_COLD:
		return hint(address, bytes, advice, WIRE_COLD);
	case MADV_WILLNEED:
		return hint(address, bytes, advice, WIRE_PREFETCH);
	case MADV_FREE:
		/*
		 * The kernel would keep the pages while telling the daemon that they are gone. The
		 * first call checks that the range is one that MADV_FREE applies to.
		 */
		return WITH_LAYOUT_LOCK(next.madvise_fn(address, bytes, advice)
						?: next.madvise_fn(address, bytes, MADV_DONTNEED));
	case MADV_DONTNEED:
	case MADV_DONTNEED_LOCKED:
	case MADV_DONTFORK:
	case MADV_DOFORK:
	case MADV_WIPEONFORK:
	case MADV_KEEPONFORK:
		return WITH_LAYOUT_LOCK(next.madvise_fn(address, bytes, advice));
	default:
		return next.madvise_fn(address, bytes, advice);
	}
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
