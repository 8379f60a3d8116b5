#include "libnandio/memread.h"

#include "libnandio/worker.h"

#include <errno.h>
#include <mtd/mtd-user.h>
#include <poll.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* An erase, which is the slowest ordinary holder of the lock, takes a few milliseconds. */
#define PATIENCE_MS 100

/* The kernel's struct mtd_read_req, which headers before Linux 6.1 lack. */
struct request {
	uint64_t start;
	uint64_t bytes;
	uint64_t spare_bytes;
	uint64_t data;
	uint64_t spare;
	uint8_t mode;
	uint8_t padding[7];
	struct memread_stats stats;
};

#define READ_REQUEST _IOWR('M', 26, struct request)

#ifdef MEMREAD
_Static_assert(READ_REQUEST == MEMREAD &&
		       offsetof(struct request, stats) == offsetof(struct mtd_read_req, ecc_stats),
	       "the kernel's layout");
#endif

struct memread {
	int fd;
	int done_fd;
	struct worker *worker;
	bool is_under_way;

	/* A call can outlast the caller's patience, so it must not use the caller's memory. */
	struct request request;
	uint8_t buffer[];
};

int memread_open(int fd, size_t most_bytes, struct memread **memread)
{
	struct memread *fresh = calloc(1, sizeof(*fresh) + most_bytes);

	if (!fresh)
		return -ENOMEM;
	fresh->fd = fd;
	fresh->done_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	int status = fresh->done_fd < 0 ? -errno : worker_start(fresh->done_fd, &fresh->worker);

	if (status < 0)
		memread_close(fresh);
	else
		*memread = fresh;
	return status;
}

void memread_close(struct memread *memread)
{
	if (!memread)
		return;
	if (memread->worker)
		worker_stop(memread->worker);
	if (memread->done_fd >= 0)
		close(memread->done_fd);
	free(memread);
}

/* EUCLEAN and EBADMSG are verdicts of ECC, and come with the bytes and the statistics. */
static int call(void *context)
{
	struct memread *memread = context;

	if (ioctl(memread->fd, READ_REQUEST, &memread->request) == 0 || errno == EUCLEAN)
		return 0;
	if (errno != EBADMSG)
		return -errno;

	/* Not every driver fills in the statistics. */
	memread->request.stats.failures |= 1;
	return 0;
}

static bool await_call(struct memread *memread, int timeout_ms)
{
	struct pollfd done = {.fd = memread->done_fd, .events = POLLIN};
	eventfd_t count;

	poll(&done, 1, timeout_ms);
	memread->is_under_way = eventfd_read(memread->done_fd, &count) < 0;
	return !memread->is_under_way;
}

int memread_read(struct memread *memread, void *data, size_t bytes, uint64_t offset,
		 struct memread_stats *stats)
{
	if (memread->is_under_way && !await_call(memread, 0))
		return -EBUSY;
	memread->request = (struct request){
		.start = offset,
		.bytes = bytes,
		.data = (uintptr_t)memread->buffer,
		.mode = MTD_OPS_PLACE_OOB,
	};
	worker_call(memread->worker, call, memread);
	if (!await_call(memread, PATIENCE_MS))
		return -EBUSY;

	int status = worker_result(memread->worker);

	if (status < 0)
		return status;
	memcpy(data, memread->buffer, bytes);
	*stats = memread->request.stats;
	return 0;
}
