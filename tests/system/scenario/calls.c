#include "tests/system/scenario/calls.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <signal.h>

long (*call_raw)(long number, ...);

__attribute__((constructor)) static void find_syscall(void)
{
	call_raw = (long (*)(long, ...))dlsym(dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD), "syscall");
	EXPECT(call_raw);
}

static void *as_pointer(long result)
{
	return (void *)result; // NOLINT(performance-no-int-to-ptr)
}

void *call_mmap(void *address, size_t bytes, int protection, int flags, int fd)
{
	if (!scenario_raw)
		return mmap(address, bytes, protection, flags, fd, 0);
	return as_pointer(
		call_raw(SYS_MAP, address, bytes, (long)protection, (long)flags, (long)fd, 0L));
}

void *call_mremap(struct region from, size_t bytes, int flags, void *to)
{
	if (!scenario_raw)
		return mremap(from.base, from.bytes, bytes, flags, to);
	return as_pointer(call_raw(SYS_mremap, from.base, from.bytes, bytes, (long)flags, to));
}

pid_t call_fork(void)
{
	if (!scenario_raw)
		return child_fork();
	long child = call_raw(SYS_clone, (long)SIGCHLD, 0L, 0L, 0L, 0L);

	EXPECT(child >= 0);
	return (pid_t)child;
}

void call_munmap(struct region region)
{
	EXPECT(CALL(munmap, region.base, region.bytes) == 0);
}

void call_madvise(struct region region, int advice)
{
	EXPECT(CALL(madvise, region.base, region.bytes, advice) == 0);
}

void call_mprotect(struct region region, int protection)
{
	EXPECT(CALL(mprotect, region.base, region.bytes, protection) == 0);
}

struct region call_cycle_at(struct region region, const char *file, int line)
{
	if (!scenario_raw)
		return region_cycle_at(region, file, line);
	region_check_at(region, file, line);
	region = region_fill(region);
	region_squeeze();
	region_check_at(region, file, line);
	return region;
}
