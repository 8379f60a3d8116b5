/* The kernel's own accesses to a program's memory. */
#include "tests/system/scenario/pressure.h"

#include <fcntl.h>
#include <liburing.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/uio.h>

static int open_scratch(int flags)
{
	int file = open("scratch", O_RDWR | O_CREAT | O_EXCL | flags, 0600);

	if (file < 0 && errno == EINVAL)
		scenario_skip("this file system has no direct I/O");
	EXPECT(file >= 0 && unlink("scratch") == 0);
	return file;
}

/* Each transfer is a single call, which must not come back short. */
static struct region copy_through(int file, struct region from, struct region to)
{
	EXPECT(pwrite(file, from.base, from.bytes, 0) == (ssize_t)from.bytes);
	EXPECT(pread(file, to.base, to.bytes, 0) == (ssize_t)to.bytes);
	return region_moved(from, to.base);
}

SCENARIO(read_and_write, 0)
{
	struct region from = region_paged_out(REGION_BYTES), to = region_paged_out(REGION_BYTES);

	to = copy_through(open_scratch(0), from, to);
	region_evict(to);
	region_check(to);
	region_check(from);
}

/* A tracer reads the bytes of each call, while their page may be leaving. */
static void write_from_random_pages(struct region region)
{
	int sink = open("/dev/null", O_WRONLY);

	for (int i = 0; i < 500; i++)
		EXPECT(write(sink, region.base + scenario_random(region.bytes / PAGE) * PAGE, 16) ==
		       16);
	region_check(region);
}

SCENARIO(pass_pages_to_the_kernel, DRIVEN)
{
	write_from_random_pages(region_paged_out(REGION_BYTES));
}

SCENARIO(pass_pages_on_cue, DRIVEN)
{
	struct region region = region_paged_out(REGION_BYTES);

	scenario_pause();
	write_from_random_pages(region);
}

SCENARIO(another_process_reads, 0)
{
	struct region from = region_paged_out(REGION_BYTES), to = region_paged_out(REGION_BYTES);
	struct iovec source = {from.base, from.bytes}, target = {to.base, to.bytes};
	pid_t child = child_fork();

	if (child == 0)
		_exit(pause());
	EXPECT(process_vm_readv(child, &target, 1, &source, 1, 0) == (ssize_t)from.bytes);
	region_check(region_moved(from, to.base));
	EXPECT(kill(child, SIGKILL) == 0 && child_await_signal(child) == SIGKILL);
}

/* The writer pins the pages, and nothing in the child shows it. */
SCENARIO(another_process_writes, MOVE_ONLY)
{
	struct region from = region_paged_out(REGION_BYTES), to = region_paged_out(REGION_BYTES);
	struct iovec source = {from.base, from.bytes}, target = {to.base, to.bytes};
	int copied[2];
	char byte;

	EXPECT(pipe(copied) == 0);
	pid_t child = child_fork();

	if (child == 0) {
		EXPECT(read(copied[0], &byte, 1) == 1);
		region_check(region_moved(from, to.base));
		_exit(0);
	}
	EXPECT(process_vm_writev(child, &source, 1, &target, 1, 0) == (ssize_t)to.bytes);
	EXPECT(write(copied[1], "", 1) == 1);
	child_await(child);
}

SCENARIO(direct_io_beyond_the_budget, 0)
{
	struct region from = region_paged_out(REGION_BYTES), to = region_paged_out(REGION_BYTES);

	to = copy_through(open_scratch(O_DIRECT), from, to);
	region_squeeze();
	region_check(to);
	region_check(from);
}

/* A page that is taken while the device writes to it would lose what arrives later. */
SCENARIO(direct_io_races_eviction, RACY)
{
	struct region from = region_paged_out(REGION_BYTES / 2);
	struct region to = region_paged_out(REGION_BYTES / 2);
	struct pressure pressure;
	int file = open_scratch(0);

	pressure_start(&pressure);
	if (fcntl(file, F_SETFL, O_DIRECT) < 0)
		scenario_skip("this file system has no direct I/O");
	for (int i = 0; i < 4; i++) {
		from = region_fill(from);
		region_check(copy_through(file, from, to));
	}
	pressure_stop(&pressure);
}

static void open_ring(struct io_uring *ring)
{
	if (io_uring_queue_init(4, ring, 0) < 0)
		scenario_skip("io_uring is absent or forbidden");
}

static void complete(struct io_uring *ring, size_t bytes)
{
	struct io_uring_cqe *completion;

	EXPECT(io_uring_submit(ring) == 1 && io_uring_wait_cqe(ring, &completion) == 0);
	EXPECT(completion->res == (int)bytes);
	io_uring_cqe_seen(ring, completion);
}

/* The kernel keeps using the pages that it pinned, wherever they are mapped by then. */
SCENARIO(io_uring_fixed_buffers, 0)
{
	struct region buffer = region_paged_out(REGION_BYTES), copy = region_map(REGION_BYTES);
	const unsigned bytes = (unsigned)buffer.bytes;
	int file = open_scratch(0);
	struct io_uring ring;

	open_ring(&ring);
	EXPECT(io_uring_register_buffers(&ring, &(struct iovec){buffer.base, bytes}, 1) == 0);
	region_squeeze();
	region_check(buffer);
	buffer = region_fill(buffer);
	io_uring_prep_write_fixed(io_uring_get_sqe(&ring), file, buffer.base, bytes, 0, 0);
	complete(&ring, bytes);
	EXPECT(pread(file, copy.base, bytes, 0) == (ssize_t)bytes);
	region_check(region_moved(buffer, copy.base));

	copy = region_fill(copy);
	EXPECT(pwrite(file, copy.base, bytes, 0) == (ssize_t)bytes);
	io_uring_prep_read_fixed(io_uring_get_sqe(&ring), file, buffer.base, bytes, 0, 0);
	complete(&ring, bytes);
	region_check(region_moved(copy, buffer.base));
}

SCENARIO(io_uring_plain_buffers, 0)
{
	struct region from = region_paged_out(REGION_BYTES), to = region_paged_out(REGION_BYTES);
	const unsigned bytes = (unsigned)from.bytes;
	int file = open_scratch(0);
	struct io_uring ring;

	open_ring(&ring);
	io_uring_prep_write(io_uring_get_sqe(&ring), file, from.base, bytes, 0);
	complete(&ring, bytes);
	io_uring_prep_read(io_uring_get_sqe(&ring), file, to.base, bytes, 0);
	complete(&ring, bytes);
	region_check(region_moved(from, to.base));
}

static long futex(void *word, int operation, int value)
{
	return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, value, NULL, NULL, 0);
}

static void *wait_on_futex(void *word)
{
	EXPECT(futex(word, FUTEX_WAIT, 7) == 0);
	return NULL;
}

SCENARIO(futex_in_a_page_that_is_out, 0)
{
	struct region other = region_paged_out(REGION_BYTES), page = region_map(PAGE);
	pthread_t waiter;

	*(int *)(void *)page.base = 7;
	region_evict(page);
	EXPECT_ERROR(futex(page.base, FUTEX_WAIT, 0) < 0, EAGAIN);
	region_evict(page);
	EXPECT(pthread_create(&waiter, NULL, wait_on_futex, page.base) == 0);
	do {
		region_check(other);
		region_evict(page);
	} while (futex(page.base, FUTEX_WAKE, 1) == 0);
	EXPECT(pthread_join(waiter, NULL) == 0);
}

static pthread_mutex_t *new_mutex(int (*set)(pthread_mutexattr_t *, int), int value)
{
	pthread_mutex_t *mutex = (void *)region_map(PAGE).base;
	pthread_mutexattr_t attributes;

	EXPECT(pthread_mutexattr_init(&attributes) == 0 && set(&attributes, value) == 0);
	EXPECT(pthread_mutex_init(mutex, &attributes) == 0);
	return mutex;
}

static void *die_holding(void *mutex)
{
	EXPECT(pthread_mutex_lock(mutex) == 0);
	region_cycle(region_map(REGION_BYTES));
	return NULL;
}

/* The kernel marks the mutex while its owner exits, and then waits for no page. */
SCENARIO(robust_mutex_outlives_its_owner, 0)
{
	pthread_mutex_t *mutex = new_mutex(pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST);
	pthread_t owner;

	EXPECT(pthread_create(&owner, NULL, die_holding, mutex) == 0);
	EXPECT(pthread_join(owner, NULL) == 0);
	EXPECT(pthread_mutex_trylock(mutex) == EOWNERDEAD);
}

static void *pass_through(void *mutex)
{
	EXPECT(pthread_mutex_lock(mutex) == 0 && pthread_mutex_unlock(mutex) == 0);
	return NULL;
}

static void ignore(int signal)
{
	(void)signal;
}

static void contend(pthread_mutex_t *mutex)
{
	pthread_t waiter;

	EXPECT(pthread_mutex_lock(mutex) == 0);
	EXPECT(pthread_create(&waiter, NULL, pass_through, mutex) == 0);
	region_cycle(region_map(REGION_BYTES));
	/* The waiter's call starts over, without a touch of the mutex. */
	EXPECT(pthread_kill(waiter, SIGUSR1) == 0);
	region_squeeze();
	EXPECT(pthread_mutex_unlock(mutex) == 0 && pthread_join(waiter, NULL) == 0);
}

/* FUTEX_LOCK_PI fails on a page that is out, and libc then aborts. */
SCENARIO(mutex_inherits_priority, 0)
{
	pthread_mutex_t *mutex = new_mutex(pthread_mutexattr_setprotocol, PTHREAD_PRIO_INHERIT);

	EXPECT(signal(SIGUSR1, ignore) != SIG_ERR);
	pid_t child = child_fork();

	contend(mutex);
	if (child == 0)
		_exit(0);
	child_await(child);
}
