/*
 * liburing's fixed buffers. Older kernels, such as 6.1, pin them without waiting for missing pages,
 * and fail with EFAULT.
 */
#include "libfass/client.h"
#include "libfass/preload/keep.h"
#include "libfass/preload/next.h"

#include <dlfcn.h>
#include <errno.h>
#include <sys/uio.h>

/* A library that dlopen() loaded locally is outside the search order, but its calls come here. */
static void *find(const char *name)
{
	void *function = dlsym(RTLD_NEXT, name);
	void *library = function ? NULL : dlopen("liburing.so.2", RTLD_LAZY | RTLD_NOLOAD);

	if (library) {
		function = dlsym(library, name);
		dlclose(library);
	}
	return function;
}

static bool should_retry(int status, const struct iovec *buffers, unsigned count)
{
	if (status != -EFAULT || !buffers || client_state() != CLIENT_ATTACHED)
		return false;
	for (unsigned i = 0; i < count; i++)
		keep(buffers[i].iov_base, buffers[i].iov_len);
	return true;
}

#define REGISTER(name, ...)                                                                        \
	({                                                                                         \
		typeof(&wrap_##name) function = find(#name);                                       \
		int status = function ? function(__VA_ARGS__) : -ENOSYS;                           \
		function &&should_retry(status, buffers, count) ? function(__VA_ARGS__) : status;  \
	})

WRAPPER(int, io_uring_register_buffers, void *ring, const struct iovec *buffers, unsigned count)
{
	return REGISTER(io_uring_register_buffers, ring, buffers, count);
}

WRAPPER(int, io_uring_register_buffers_tags, void *ring, const struct iovec *buffers,
	const uint64_t *tags, unsigned count)
{
	return REGISTER(io_uring_register_buffers_tags, ring, buffers, tags, count);
}

WRAPPER(int, io_uring_register_buffers_update_tag, void *ring, unsigned first,
	const struct iovec *buffers, const uint64_t *tags, unsigned count)
{
	return REGISTER(io_uring_register_buffers_update_tag, ring, first, buffers, tags, count);
}
