/* The functions of fass.h. */
#include "libfass/fass.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/client.h"

#include <string.h>

#define EXPORT __attribute__((visibility("default")))

/* The cause of the last failure, if it is not the client's to tell. */
static const char *_Atomic own_error;

static int fail(int status, const char *cause)
{
	own_error = cause;
	errno = -status;
	return -1;
}

/* Once the daemon has let the process go, its regions are plain memory, and that is no failure. */
static int settle(int status)
{
	return status == 0 || client_state() == CLIENT_OFF ? 0 : fail(status, NULL);
}

static int check_range(const void *address, size_t bytes)
{
	uintptr_t page_bytes = (uintptr_t)sysconf(_SC_PAGESIZE);

	if ((uintptr_t)address % page_bytes != 0)
		return fail(-EINVAL, "the address is not a multiple of the page size");
	if (bytes > UINTPTR_MAX - page_bytes - (uintptr_t)address)
		return fail(-EINVAL, "the range runs past the end of memory");
	return 0;
}

EXPORT void *fass_map(size_t bytes)
{
	int status = client_init() ?: client_wake();

	if (status < 0) {
		fail(status, NULL);
		return NULL;
	}

	void *region = sys_map_private(bytes);

	if (!region) {
		fail(-errno, bytes ? "no room for a region of that size" : "the size is 0");
		return NULL;
	}
	status = client_manage(region, bytes, 0);
	if (settle(status) < 0) {
		fass_unmap(region, bytes);
		fail(status, NULL);
		return NULL;
	}
	return region;
}

EXPORT int fass_unmap(void *address, size_t bytes)
{
	if (check_range(address, bytes) < 0)
		return -1;

	int status = (int)WITH_LAYOUT_LOCK(sys(munmap, address, bytes));

	return status < 0 ? fail(status, "the kernel refused to unmap the range") : 0;
}

static int advise(enum wire_op op, void *address, size_t bytes)
{
	if (check_range(address, bytes) < 0)
		return -1;

	int status = client_init() ?: client_advise(WIRE_VERIFY, address, bytes);

	/* This advice changes nothing, and fails on a hole. */
	if (status < 0 && sys(madvise, address, bytes, MADV_WILLNEED) == -ENOMEM)
		return fail(-ENOMEM, "part of the range is not mapped");
	if (status == -EFAULT || (status == -ENOTCONN && !client_has_attached()))
		return fail(-EINVAL, "part of the range is not in a region of fass_map()");
	return settle(client_init() ?: client_advise(op, address, bytes));
}

EXPORT int fass_page_out(void *address, size_t bytes)
{
	return advise(WIRE_PAGE_OUT, address, bytes);
}

EXPORT int fass_prefetch(void *address, size_t bytes)
{
	return advise(WIRE_PREFETCH, address, bytes);
}

EXPORT int fass_stats(struct fass_stats *stats, size_t size)
{
	struct wire_usage usage = {0};

	if (!stats)
		return fail(-EINVAL, "there is no place for the figures");

	int status = client_init() ?: client_wake() ?: client_usage(&usage);

	if (status < 0)
		return fail(status, NULL);

	struct fass_stats known = {
		.budget_bytes = usage.budget_bytes,
		.resident_bytes = usage.resident_bytes,
		.swapped_bytes = usage.swapped_bytes,
		.faults = usage.faults,
		.pages_out = usage.pages_out,
		.pages_in = usage.pages_in,
	};

	memset(stats, 0, size);
	memcpy(stats, &known, MIN(size, sizeof(known)));
	return 0;
}

EXPORT const char *fass_error(void)
{
	return own_error ?: client_error();
}
