/*
 * System calls that pass neither the preload's wrappers nor libc's cancellation points, so that
 * the agent can make them. They return negative errno values.
 */
#pragma once

#include <errno.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static inline long sys_result(long result)
{
	return result == -1 ? -errno : result;
}

#define sys(name, ...) sys_result(syscall(SYS_##name, ##__VA_ARGS__))

/* Returns NULL, with errno set, on failure. */
static inline void *sys_mmap(void *address, size_t bytes, int protection, int flags, int fd)
{
#ifdef SYS_mmap2
	long result = syscall(SYS_mmap2, address, bytes, protection, flags, fd, 0L);
#else
	long result = syscall(SYS_mmap, address, bytes, protection, flags, fd, 0L);
#endif
	return result == -1 ? NULL : (void *)result;
}

static inline void *sys_map_private(size_t bytes)
{
	return sys_mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
}
