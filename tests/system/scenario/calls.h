/* System calls that go through libc's wrappers or, in a raw_ scenario, past the preload. */
#pragma once

#include "tests/system/scenario/region.h"

#include <sys/syscall.h>

#ifdef SYS_mmap2
#define SYS_MAP SYS_mmap2
#else
#define SYS_MAP SYS_mmap
#endif

/* libc's own syscall(), which no preload can replace. */
extern long (*call_raw)(long number, ...);

#define CALL(name, ...) (scenario_raw ? call_raw(SYS_##name, __VA_ARGS__) : name(__VA_ARGS__))

void *call_mmap(void *address, size_t bytes, int protection, int flags, int fd);
void *call_mremap(struct region from, size_t bytes, int flags, void *to);
pid_t call_fork(void);

/* These must succeed. */
void call_munmap(struct region region);
void call_madvise(struct region region, int advice);
void call_mprotect(struct region region, int protection);

/*
 * region_cycle() for memory, or in a process, that one of these calls made. What FASS has not been
 * told of need not be paged, but must be right.
 */
#define call_cycle(region) call_cycle_at(region, __FILE__, __LINE__)
struct region call_cycle_at(struct region region, const char *file, int line);
