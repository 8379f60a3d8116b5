#include "bench/speed/floor.h"

#include "bench/harness/clock.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "common/uffd.h"

#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define STAGING_PAGES 16

static char *map(size_t bytes, int flags)
{
	char *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		fatal("out of memory");
	madvise(memory, bytes, MADV_NOHUGEPAGE);
	return memory;
}

/* Returns a userfaultfd that gets the faults of that memory. */
static int watch(const char *memory, size_t bytes)
{
	int uffd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK);
	struct uffdio_api api = {.api = UFFD_API};
	struct uffdio_register region = {
		.range = {(uintptr_t)memory, bytes},
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	if (uffd < 0 || ioctl(uffd, UFFDIO_API, &api) < 0 ||
	    ioctl(uffd, UFFDIO_REGISTER, &region) < 0)
		fatal("cannot use a userfaultfd: %m; run as root, or see 'fassctl doctor'");
	return uffd;
}

/* A userfaultfd stays with the address space that made it, so a child can serve its parent. */
__attribute__((noreturn)) static void serve(int uffd, size_t page_bytes)
{
	struct pollfd readable = {.fd = uffd, .events = POLLIN};
	const char *page = allocate(1, page_bytes);
	struct uffd_msg message;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	while (poll(&readable, 1, -1) > 0) {
		if (read(uffd, &message, sizeof(message)) < 0)
			continue;

		struct uffdio_copy copy = {
			.dst = message.arg.pagefault.address,
			.src = (uintptr_t)page,
			.len = page_bytes,
		};

		if (ioctl(uffd, UFFDIO_COPY, &copy) < 0)
			break;
	}
	_exit(1);
}

double floor_us(size_t faults)
{
	size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE), bytes = faults * page_bytes;
	char *memory = map(bytes, MAP_PRIVATE);
	int uffd = watch(memory, bytes);
	pid_t server = fork();

	if (server < 0)
		fatal("cannot start a process: %m");
	if (server == 0)
		serve(uffd, page_bytes);
	close(uffd);

	/* The first fault also waits for the server to start. */
	*(volatile char *)memory = 1;

	double start = now_s();

	for (size_t offset = page_bytes; offset < bytes; offset += page_bytes)
		*(volatile char *)(memory + offset) = 1;

	double seconds = now_s() - start;

	if (waitpid(server, NULL, WNOHANG))
		fatal("the floor's fault handler failed");
	kill(server, SIGKILL);
	waitpid(server, NULL, 0);
	munmap(memory, bytes);
	return seconds * 1e6 / (double)(faults - 1);
}

double floor_take_out_us(size_t pages)
{
	size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE), bytes = 2 * pages * page_bytes;
	size_t staging_bytes = STAGING_PAGES * page_bytes, moved = 0;
	char *memory = memset(map(bytes, MAP_PRIVATE), 1, bytes);
	char *staging = map(staging_bytes, MAP_PRIVATE), *shared = map(staging_bytes, MAP_SHARED);
	int uffd = watch(staging, staging_bytes);
	double start = now_s();

	for (; moved < pages; moved++) {
		struct uffdio_move move = {
			.dst = (uintptr_t)(staging + moved % STAGING_PAGES * page_bytes),
			.src = (uintptr_t)(memory + 2 * moved * page_bytes),
			.len = page_bytes,
		};

		if (ioctl(uffd, UFFDIO_MOVE, &move) < 0)
			break;
		if ((moved + 1) % STAGING_PAGES == 0) {
			memcpy(shared, staging, staging_bytes);
			madvise(staging, staging_bytes, MADV_DONTNEED);
		}
	}

	double seconds = now_s() - start;

	close(uffd);
	munmap(shared, staging_bytes);
	munmap(staging, staging_bytes);
	munmap(memory, bytes);
	return moved == pages ? seconds * 1e6 / (double)pages : NAN;
}
