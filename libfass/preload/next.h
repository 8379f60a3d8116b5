/* The functions that the preload stands in front of: the next in the search order, often libc's. */
#pragma once

#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Declares a wrapper under its symbol's own name, past the renaming that libc's headers do. */
#define WRAPPER(type, name, ...)                                                                   \
	__attribute__((visibility("default"))) type wrap_##name(__VA_ARGS__) __asm__(#name);       \
	type wrap_##name(__VA_ARGS__)

/* A 32-bit program with a 64-bit time_t calls some functions of libc by a second name. */
#if __TIMESIZE == 32
#define TIME64_ALIAS(name, second)                                                                 \
	__attribute__((                                                                            \
		visibility("default"),                                                             \
		alias(#name))) extern __typeof__(wrap_##name) wrap_##second __asm__(#second)
#else
#define TIME64_ALIAS(name, second) _Static_assert(true, "")
#endif

/* Reads the one argument that may follow `last`. If none was passed, the callee ignores it. */
#define OPTIONAL_ARGUMENT(last, type)                                                              \
	({                                                                                         \
		va_list arguments;                                                                 \
		va_start(arguments, last);                                                         \
		type value = va_arg(arguments, type);                                              \
		va_end(arguments);                                                                 \
		value;                                                                             \
	})

/* Looking for a function that libc lacks would leave an error for the program's dlerror(). */
#if __GLIBC_PREREQ(2, 36)
#define NEWER_FUNCTIONS(X) X(ssize_t, process_madvise, int, const void *, size_t, int, unsigned)
#else
#define NEWER_FUNCTIONS(X)
#endif

#define NEXT_FUNCTIONS(X)                                                                          \
	X(long, syscall, long, ...)                                                                \
	X(void *, malloc, size_t)                                                                  \
	X(void *, calloc, size_t, size_t)                                                          \
	X(void *, realloc, void *, size_t)                                                         \
	X(void, free, void *)                                                                      \
	X(void *, memalign, size_t, size_t)                                                        \
	X(void *, aligned_alloc, size_t, size_t)                                                   \
	X(int, posix_memalign, void **, size_t, size_t)                                            \
	X(void *, valloc, size_t)                                                                  \
	X(void *, pvalloc, size_t)                                                                 \
	X(int, malloc_trim, size_t)                                                                \
	X(int, brk, void *)                                                                        \
	X(void *, sbrk, intptr_t)                                                                  \
	X(void *, mmap64, void *, size_t, int, int, int, int64_t)                                  \
	X(int, munmap, void *, size_t)                                                             \
	X(void *, mremap, void *, size_t, size_t, int, ...)                                        \
	X(int, madvise, void *, size_t, int)                                                       \
	NEWER_FUNCTIONS(X)                                                                         \
	X(void *, shmat, int, const void *, int)                                                   \
	X(int, mlock, const void *, size_t)                                                        \
	X(int, mlock2, const void *, size_t, unsigned)                                             \
	X(int, mlockall, int)                                                                      \
	X(int, pthread_create, pthread_t *, const pthread_attr_t *, void *(*)(void *), void *)     \
	X(int, pthread_mutex_init, pthread_mutex_t *, const pthread_mutexattr_t *)                 \
	X(int, clone, int (*)(void *), void *, int, void *, ...)                                   \
	X(int, __register_atfork, void (*)(void), void (*)(void), void (*)(void), void *)          \
	X(void, _exit, int)                                                                        \
	X(int, capset, void *, const void *)                                                       \
	X(int, ioctl, int, unsigned long, ...)                                                     \
	X(int, chroot, const char *)                                                               \
	X(int, prctl, int, ...)                                                                    \
	X(int, unshare, int)                                                                       \
	X(int, setns, int, int)                                                                    \
	X(int, setuid, uid_t)                                                                      \
	X(int, setgid, gid_t)                                                                      \
	X(int, seteuid, uid_t)                                                                     \
	X(int, setreuid, uid_t, uid_t)                                                             \
	X(int, setregid, gid_t, gid_t)                                                             \
	X(int, setresuid, uid_t, uid_t, uid_t)                                                     \
	X(int, setresgid, gid_t, gid_t, gid_t)                                                     \
	X(int, setgroups, size_t, const gid_t *)                                                   \
	X(int, initgroups, const char *, gid_t)                                                    \
	X(int, open, const char *, int, ...)                                                       \
	X(int, open64, const char *, int, ...)                                                     \
	X(int, openat, int, const char *, int, ...)                                                \
	X(int, openat64, int, const char *, int, ...)                                              \
	X(int, __open_2, const char *, int)                                                        \
	X(int, __open64_2, const char *, int)                                                      \
	X(int, __openat_2, int, const char *, int)                                                 \
	X(int, __openat64_2, int, const char *, int)                                               \
	X(ssize_t, getdents64, int, void *, size_t)                                                \
	X(void *, readdir, void *)                                                                 \
	X(void *, readdir64, void *)                                                               \
	X(int, scandir, const char *, void ***, void *, void *)                                    \
	X(int, scandir64, const char *, void ***, void *, void *)                                  \
	X(int, scandirat, int, const char *, void ***, void *, void *)                             \
	X(int, scandirat64, int, const char *, void ***, void *, void *)                           \
	X(int, fcntl, int, int, ...)                                                               \
	X(int, fcntl64, int, int, ...)

struct next {
#define DECLARE(type, name, ...) type (*name##_fn)(__VA_ARGS__);
	NEXT_FUNCTIONS(DECLARE)
#undef DECLARE
	bool malloc_is_libc;
	bool is_ready;
};

extern struct next next;

/*
 * Looks all of them up. That happens at the first call of any wrapper, which may come before our
 * constructor. Returns false if the look-up itself is the caller: old versions of dlsym() call
 * calloc(), and cope when it fails.
 */
bool next_resolve(void);

static inline bool next_ready(void)
{
	return __builtin_expect(next.is_ready, true) || next_resolve();
}

#define NEXT(name) (next_ready(), next.name##_fn)
