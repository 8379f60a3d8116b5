#include "fassd/kernel/uffd.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#define EVENTS                                                                                     \
	(UFFD_FEATURE_EVENT_FORK | UFFD_FEATURE_EVENT_REMAP | UFFD_FEATURE_EVENT_REMOVE |          \
	 UFFD_FEATURE_EVENT_UNMAP | UFFD_FEATURE_THREAD_ID)

static int call(int uffd, unsigned long request, void *argument)
{
	return ioctl(uffd, request, argument) < 0 ? -errno : 0;
}

int uffd_open_device(void)
{
	int fd = open("/dev/userfaultfd", O_RDWR | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

static int make_own(void)
{
	int device = uffd_open_device();
	int uffd = device < 0 ? (int)syscall(SYS_userfaultfd, O_CLOEXEC)
			      : ioctl(device, USERFAULTFD_IOC_NEW, O_CLOEXEC);
	int status = uffd < 0 ? -errno : uffd;

	if (device >= 0)
		close(device);
	return status;
}

static int try_start(enum wire_evict evict)
{
	int uffd = make_own();
	int status = uffd < 0 ? uffd : uffd_start(uffd, evict, false);

	if (uffd >= 0)
		close(uffd);
	return status;
}

int uffd_open_passive(void)
{
	struct uffdio_api api = {.api = UFFD_API, .features = UFFD_FEATURE_WP_ASYNC};
	int uffd = make_own();
	int status = uffd < 0 ? uffd : call(uffd, UFFDIO_API, &api);

	if (status < 0 && uffd >= 0)
		close(uffd);
	return status ?: uffd;
}

void uffd_map_singly(int uffd, uint64_t address, uint64_t bytes)
{
	call(uffd, UFFDIO_REGISTER,
	     &(struct uffdio_register){.range = {address, bytes}, .mode = UFFDIO_REGISTER_MODE_WP});
}

/* Maps zeros at a page, unless it is present or has a marker: that gives -EEXIST. */
static int zero_if_bare(int uffd, uint64_t address)
{
	return uffd_run_zero(
		uffd, &(struct uffdio_zeropage){.range = {address, (unsigned)getpagesize()}});
}

/* No manual promises how these calls treat a marker, and a wrong guess would give zeros. */
static bool try_markers(int uffd, uint64_t page, size_t page_bytes, const void *source)
{
	return uffd_start(uffd, WIRE_EVICT_REMAP, true) == 0 &&
	       uffd_register(uffd, page, page_bytes, true) == 0 &&
	       uffd_set_marker(uffd, page, true) == 0 && zero_if_bare(uffd, page) == -EEXIST &&
	       uffd_copy(uffd, page, source, page_bytes) > 0;
}

static bool has_markers(void)
{
	size_t page_bytes = (size_t)getpagesize();
	char *pages = mmap(NULL, 2 * page_bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int uffd = make_own();
	bool works = uffd >= 0 && pages != MAP_FAILED &&
		     try_markers(uffd, (uintptr_t)pages, page_bytes, pages + page_bytes);

	/* This comes first, or the unmap would wait for us to read its event. */
	if (uffd >= 0)
		close(uffd);
	if (pages != MAP_FAILED)
		munmap(pages, 2 * page_bytes);
	return works;
}

struct uffd_abilities uffd_abilities(void)
{
	struct utsname system;

	/* Up to Linux 6.1, queueing the event is the last step of an unmap that can fail. */
	return (struct uffd_abilities){
		.has_markers = has_markers(),
		.reports_refused_unmaps =
			uname(&system) < 0 || strverscmp(system.release, "6.2") >= 0,
	};
}

int uffd_check(enum wire_evict evict, struct error *error)
{
	int status = try_start(WIRE_EVICT_REMAP);
	struct utsname system;

	if (status == -ENOSYS)
		return error_set(
			error, status,
			"this kernel has no userfaultfd; build it with CONFIG_USERFAULTFD");
	if (status == -EPERM)
		return error_set(error, status,
				 "may not use userfaultfd's fork event; run as root, or with "
				 "CAP_SYS_PTRACE");
	if (status < 0)
		return error_set(error, status, "cannot use userfaultfd: %s; see fassctl doctor",
				 strerror(-status));
	if (uname(&system) == 0 && uffd_kernel_is_too_old(system.release))
		log_warning(UFFD_TOO_OLD "; use Linux 5.15 or later");
	if (evict == WIRE_EVICT_MOVE && try_start(evict) < 0)
		return error_set(error, -ENOTSUP,
				 "evict = move needs Linux 6.8; on this kernel set evict = remap, "
				 "whose limits fass(7) describes");
	return 0;
}

bool uffd_is_one(int fd)
{
	static const char expected[] = "anon_inode:[userfaultfd]";
	char path[32];
	char target[sizeof(expected)];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	return readlink(path, target, sizeof(target)) == sizeof(expected) - 1 &&
	       memcmp(target, expected, sizeof(expected) - 1) == 0;
}

int uffd_start(int uffd, enum wire_evict evict, bool with_markers)
{
	struct uffdio_api api = {
		.api = UFFD_API,
		.features = EVENTS | (evict == WIRE_EVICT_MOVE ? UFFD_FEATURE_MOVE : 0) |
			    (with_markers ? UFFD_FEATURE_WP_ASYNC : 0),
	};

	return call(uffd, UFFDIO_API, &api);
}

int uffd_register(int uffd, uint64_t address, uint64_t bytes, bool with_markers)
{
	struct uffdio_register registration = {
		.range = {address, bytes},
		.mode = UFFDIO_REGISTER_MODE_MISSING | (with_markers ? UFFDIO_REGISTER_MODE_WP : 0),
	};
	int status = call(uffd, UFFDIO_REGISTER, &registration);

	return status ?: registration.ioctls & 1U << _UFFDIO_ZEROPAGE ? 0 : UFFD_FOUND_HUGE_PAGES;
}

int uffd_unregister(int uffd, uint64_t address, uint64_t bytes)
{
	return call(uffd, UFFDIO_UNREGISTER, &(struct uffdio_range){address, bytes});
}

int uffd_read(int uffd, struct uffd_msg *messages, size_t count)
{
	ssize_t got = read(uffd, messages, count * sizeof(*messages));

	if (got < 0)
		return errno == EAGAIN ? 0 : -errno;
	return (int)((size_t)got / sizeof(*messages));
}

bool uffd_is_readable(int uffd)
{
	return poll(&(struct pollfd){.fd = uffd, .events = POLLIN}, 1, 0) == 1;
}

int64_t uffd_run_copy(int uffd, struct uffdio_copy *copy)
{
	int status = call(uffd, UFFDIO_COPY, copy);

	/* A partial copy is reported as EAGAIN. */
	return copy->copy > 0 ? copy->copy : status;
}

int64_t uffd_copy(int uffd, uint64_t address, const void *source, uint64_t bytes)
{
	return uffd_run_copy(uffd, &(struct uffdio_copy){
					   .dst = address, .src = (uintptr_t)source, .len = bytes});
}

void uffd_wake(int uffd, uint64_t address, uint64_t bytes)
{
	call(uffd, UFFDIO_WAKE, &(struct uffdio_range){address, bytes});
}

int uffd_poison(int uffd, uint64_t address, uint64_t bytes)
{
	/* The kernel would take a marker for a page. */
	if (uffd_set_marker(uffd, address, false) == -EAGAIN)
		return -EAGAIN;
	return call(uffd, UFFDIO_POISON, &(struct uffdio_poison){.range = {address, bytes}});
}

int uffd_set_marker(int uffd, uint64_t address, bool is_set)
{
	struct uffdio_writeprotect protection = {
		.range = {address, (unsigned)getpagesize()},
		.mode = is_set ? UFFDIO_WRITEPROTECT_MODE_WP : UFFDIO_WRITEPROTECT_MODE_DONTWAKE,
	};

	return call(uffd, UFFDIO_WRITEPROTECT, &protection);
}

int uffd_run_zero(int uffd, struct uffdio_zeropage *zero)
{
	return call(uffd, UFFDIO_ZEROPAGE, zero);
}

int uffd_find_mapping(int uffd, uint64_t address, uint64_t bytes)
{
	struct uffdio_continue probe = {.range = {address, bytes}};
	int status = uffd_mapping_status(call(uffd, UFFDIO_CONTINUE, &probe));

	/* A range that no process can have gets the same answer, but it cannot be woken. */
	return status == 0 && call(uffd, UFFDIO_WAKE, &probe.range) < 0 ? -ENOENT : status;
}

int uffd_probe(int uffd, uint64_t address)
{
	int status = zero_if_bare(uffd, address);

	return status == -EAGAIN || status == -ESRCH ? status : 0;
}
