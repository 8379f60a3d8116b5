/*
 * Carries out one job at a time on one descriptor, without waiting for it. A chip does one thing
 * at a time anyway, and io_uring would reorder writes that were in flight together.
 *
 * Transfers go through io_uring, or through preadv() and pwritev() where that is absent,
 * forbidden or left out of the build. A transfer's result is 0 or a negative errno value; a short
 * read is -EIO, and a short write -ENOSPC.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

/*
 * On PowerPC, the kernel restores all registers after a system call only if a signal was pending
 * when it looked. If it has stopped there for io_uring's work, and a signal arrives just then, the
 * handler is entered with wrong registers and the process crashes.
 */
#ifdef __powerpc__
#define IO_RING_IS_SAFE false
#else
#define IO_RING_IS_SAFE true
#endif

struct io;

/* With `is_slow`, calls on `fd` wait for a chip, so they are left to a worker thread. */
int io_open(int fd, bool is_slow, bool with_ring, struct io **io);

/* Opens a second lane, for io_call() only. It has its own worker, and shares `first`'s io_fd(). */
int io_open_beside(const struct io *first, struct io **io);

/* Leaves later transfers to the worker. No job may be under way. */
void io_give_up_ring(struct io *io);

/* No job may be under way. Leaves `fd` open. */
void io_close(struct io *io);

/* Each of these four starts a job. `parts` must stay as they are until it has ended. */
void io_read(struct io *io, const struct iovec *parts, unsigned count, uint64_t offset);
void io_write(struct io *io, const struct iovec *parts, unsigned count, uint64_t offset);
void io_call(struct io *io, int (*call)(void *context), void *context);
void io_skip(struct io *io, int result);

/* Keeps the job that was just started from ending before `end_ns`, a time of io_now_ns(). */
void io_prolong(struct io *io, uint64_t end_ns);
uint64_t io_now_ns(void);

/* Readable while io_poll() has something to do. */
int io_fd(const struct io *io);

/* Returns true, once, when the job has ended. */
bool io_poll(struct io *io, int *result);
