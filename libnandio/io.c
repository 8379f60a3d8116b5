#include "libnandio/io.h"

#include "libnandio/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#if HAVE_IO_URING
#include <liburing.h>
#endif

#define NS_PER_S 1000000000

/*
 *          ┌─▶ IN_RING ───┐
 *   IDLE ──┼─▶ IN_WORKER ─┼─▶ PROLONGED, if its time is not up ─▶ IDLE
 *          └─▶ DONE ──────┘
 */
enum io_state {
	IO_IDLE,
	IO_IN_RING,
	IO_IN_WORKER,
	IO_DONE,
	IO_PROLONGED,
};

struct transfer {
	int fd;
	bool is_write;
	const struct iovec *parts;
	int count;
	off_t offset;
};

#if HAVE_IO_URING

struct ring {
	struct io_uring queues;
};

/* Returns the descriptor that is readable when a transfer has ended, or a negative number. */
static int ring_open(struct ring *ring)
{
	return io_uring_queue_init(1, &ring->queues, 0) == 0 ? ring->queues.ring_fd : -1;
}

static void ring_close(struct ring *ring)
{
	io_uring_queue_exit(&ring->queues);
}

static bool ring_submit(struct ring *ring, const struct transfer *transfer, bool is_slow)
{
	struct io_uring_sqe *request = io_uring_get_sqe(&ring->queues);

	(transfer->is_write ? io_uring_prep_writev : io_uring_prep_readv)(
		request, transfer->fd, transfer->parts, (unsigned)transfer->count,
		(uint64_t)transfer->offset);
	/* Left to itself, io_uring may try a character device within io_uring_submit(). */
	if (is_slow)
		io_uring_sqe_set_flags(request, IOSQE_ASYNC);
	return io_uring_submit(&ring->queues) == 1;
}

/* Returns true once the transfer has ended. `moved` is then its bytes or a negative errno value. */
static bool ring_collect(struct ring *ring, ssize_t *moved)
{
	struct io_uring_cqe *completion;

	if (io_uring_peek_cqe(&ring->queues, &completion) != 0)
		return false;
	*moved = completion->res;
	io_uring_cqe_seen(&ring->queues, completion);
	return true;
}

#else

/* A build without liburing acts as on a kernel without io_uring: no ring ever opens. */
struct ring {
};

#define ring_open(ring) (-1)
#define ring_close(ring) ((void)0)
#define ring_submit(ring, transfer, is_slow) false
#define ring_collect(ring, moved) false

#endif

struct io {
	int fd;
	int event_fd; /* ends IN_WORKER and DONE */
	int timer_fd; /* ends PROLONGED */
	int ring_fd;  /* ends IN_RING; negative without a ring */
	int epoll_fd; /* those three */
	struct ring ring;
	struct worker *worker;

	enum io_state state;
	struct transfer transfer;
	uint64_t end_ns;
	int result;
};

static int watch(struct io *io, int fd)
{
	struct epoll_event event = {.events = EPOLLIN};

	return fd < 0 || epoll_ctl(io->epoll_fd, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

static int set_up(struct io *io, bool is_slow, bool with_ring)
{
	if (io->epoll_fd < 0)
		return -errno;
	io->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

	int status = watch(io, io->event_fd);

	if (status < 0)
		return status;
	io->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	status = watch(io, io->timer_fd);
	if (status < 0)
		return status;
	if (with_ring && IO_RING_IS_SAFE)
		io->ring_fd = ring_open(&io->ring);
	if (io->ring_fd >= 0)
		status = watch(io, io->ring_fd);
	return status == 0 && is_slow ? worker_start(io->event_fd, &io->worker) : status;
}

static int open_lane(int fd, bool is_slow, bool with_ring, const struct io *first, struct io **io)
{
	struct io *fresh = malloc(sizeof(*fresh));

	if (!fresh)
		return -ENOMEM;
	*fresh = (struct io){.fd = fd, .event_fd = -1, .timer_fd = -1, .ring_fd = -1};
	fresh->epoll_fd =
		first ? fcntl(first->epoll_fd, F_DUPFD_CLOEXEC, 0) : epoll_create1(EPOLL_CLOEXEC);

	int status = set_up(fresh, is_slow, with_ring);

	if (status < 0)
		io_close(fresh);
	else
		*io = fresh;
	return status;
}

int io_open(int fd, bool is_slow, bool with_ring, struct io **io)
{
	return open_lane(fd, is_slow, with_ring, NULL, io);
}

int io_open_beside(const struct io *first, struct io **io)
{
	return open_lane(-1, true, false, first, io);
}

void io_give_up_ring(struct io *io)
{
	if (io->ring_fd < 0)
		return;
	epoll_ctl(io->epoll_fd, EPOLL_CTL_DEL, io->ring_fd, NULL);
	ring_close(&io->ring);
	io->ring_fd = -1;
}

void io_close(struct io *io)
{
	if (io->worker)
		worker_stop(io->worker);
	io_give_up_ring(io);
	if (io->timer_fd >= 0)
		close(io->timer_fd);
	if (io->event_fd >= 0)
		close(io->event_fd);
	if (io->epoll_fd >= 0)
		close(io->epoll_fd);
	free(io);
}

/* `moved` is a number of bytes or a negative errno value. */
static int transfer_result(const struct transfer *transfer, ssize_t moved)
{
	size_t wanted = 0;

	if (moved < 0)
		return (int)moved;
	for (int i = 0; i < transfer->count; i++)
		wanted += transfer->parts[i].iov_len;
	if ((size_t)moved == wanted)
		return 0;
	return transfer->is_write ? -ENOSPC : -EIO;
}

static int transfer_plainly(void *context)
{
	const struct transfer *transfer = context;
	ssize_t moved = (transfer->is_write ? pwritev : preadv)(transfer->fd, transfer->parts,
								transfer->count, transfer->offset);

	return transfer_result(transfer, moved < 0 ? -errno : moved);
}

static void start_transfer(struct io *io, bool is_write, const struct iovec *parts, unsigned count,
			   uint64_t offset)
{
	io->transfer = (struct transfer){io->fd, is_write, parts, (int)count, (off_t)offset};
	if (io->ring_fd >= 0 && ring_submit(&io->ring, &io->transfer, io->worker != NULL)) {
		io->state = IO_IN_RING;
		return;
	}
	/* A request that the ring has refused cannot be taken back, and must not run later. */
	io_give_up_ring(io);
	io_call(io, transfer_plainly, &io->transfer);
}

void io_read(struct io *io, const struct iovec *parts, unsigned count, uint64_t offset)
{
	start_transfer(io, false, parts, count, offset);
}

void io_write(struct io *io, const struct iovec *parts, unsigned count, uint64_t offset)
{
	start_transfer(io, true, parts, count, offset);
}

void io_call(struct io *io, int (*call)(void *context), void *context)
{
	if (!io->worker) {
		io_skip(io, call(context));
		return;
	}
	io->state = IO_IN_WORKER;
	worker_call(io->worker, call, context);
}

void io_skip(struct io *io, int result)
{
	io->state = IO_DONE;
	io->result = result;
	eventfd_write(io->event_fd, 1);
}

void io_prolong(struct io *io, uint64_t end_ns)
{
	io->end_ns = end_ns;
}

uint64_t io_now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

int io_fd(const struct io *io)
{
	return io->epoll_fd;
}

static bool has_fired(int fd)
{
	uint64_t count;

	return read(fd, &count, sizeof(count)) > 0;
}

/*
 * io_uring cancels a request for which it cannot start a thread, and nothing has reached the chip
 * then. The other two errors may come from a chip's driver in the middle of a program, so only a
 * file's transfer is repeated after them.
 */
static bool was_turned_away(const struct io *io)
{
	return io->result == -ECANCELED ||
	       (!io->worker && (io->result == -EAGAIN || io->result == -ENOMEM));
}

/* Whether what the present state waits for has happened. */
static bool has_advanced(struct io *io)
{
	ssize_t moved = 0;

	switch (io->state) {
	case IO_IN_RING:
		if (!ring_collect(&io->ring, &moved))
			return false;
		io->result = transfer_result(&io->transfer, moved);
		if (!was_turned_away(io))
			return true;
		io_call(io, transfer_plainly, &io->transfer);
		return false;
	case IO_IN_WORKER:
		if (!has_fired(io->event_fd))
			return false;
		io->result = worker_result(io->worker);
		return true;
	case IO_DONE:
		return has_fired(io->event_fd);
	case IO_PROLONGED:
		return has_fired(io->timer_fd);
	case IO_IDLE:
		break;
	}
	return false;
}

bool io_poll(struct io *io, int *result)
{
	if (!has_advanced(io))
		return false;
	if (io->end_ns && io->end_ns > io_now_ns()) {
		struct itimerspec end = {.it_value = {.tv_sec = (time_t)(io->end_ns / NS_PER_S),
						      .tv_nsec = (long)(io->end_ns % NS_PER_S)}};

		timerfd_settime(io->timer_fd, TFD_TIMER_ABSTIME, &end, NULL);
		io->state = IO_PROLONGED;
		return false;
	}
	io->state = IO_IDLE;
	io->end_ns = 0;
	*result = io->result;
	return true;
}
