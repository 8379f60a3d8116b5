#include "libfass/preload/next.h"

#include "common/sys.h"

#include <dlfcn.h>
#include <errno.h>
#include <gnu/libc-version.h>

struct next next;

static const void *object_of(void *function)
{
#if __GLIBC_PREREQ(2, 35)
	struct dl_find_object found;

	return _dl_find_object(function, &found) == 0 ? found.dlfo_map_start : NULL;
#else
	Dl_info found;

	return dladdr(function, &found) ? found.dli_fbase : NULL;
#endif
}

/* A library that wraps a function does not give it libc's version. */
static void *in_libc(const char *name, const char *version)
{
	return dlvsym(RTLD_NEXT, name, version) ?: dlsym(RTLD_NEXT, name);
}

bool next_resolve(void)
{
	static bool is_resolving;
	int saved_errno = errno;

	if (is_resolving)
		return false;
	is_resolving = true;
#define RESOLVE(type, name, ...) next.name##_fn = dlsym(RTLD_NEXT, #name);
	NEXT_FUNCTIONS(RESOLVE)
#undef RESOLVE

	const void *libc = object_of(dlsym(RTLD_NEXT, "gnu_get_libc_version"));

	next.malloc_is_libc = libc && object_of(next.malloc_fn) == libc;
	/* Before glibc 2.36, dlsym() finds the oldest version, which may ignore a stack's size. */
	if (object_of(next.pthread_create_fn) == libc)
		next.pthread_create_fn = in_libc("pthread_create", "GLIBC_2.34");
#if defined(__i386__) || (defined(__powerpc__) && !defined(__powerpc64__))
	/* The oldest versions of these give entries with another layout. */
	if (object_of(next.readdir64_fn) == libc)
		next.readdir64_fn = in_libc("readdir64", "GLIBC_2.2");
	if (object_of(next.scandir64_fn) == libc)
		next.scandir64_fn = in_libc("scandir64", "GLIBC_2.2");
#endif
	sys_entry = next.syscall_fn;
#ifdef SYSCALL_VERSION
	sys_entry = in_libc("syscall", SYSCALL_VERSION);
#endif
	next.is_ready = true;
	errno = saved_errno;
	return true;
}
