/*
 * Linked with the daemon's own code, this makes fassd-mortal, which kills itself at every point at
 * which it changes the state, and after every system call that a successor would have to know of.
 *
 * A point is such a place with the calls that have led to it, so those in a recovery count too. The
 * daemon dies at one of its first visits to each, and then ever more rarely.
 *
 *   FASS_TEST_SEED   chooses the visits [1]
 */
#include "fassd/base/shelf.h"
#include "fassd/daemon.h"
#include "fassd/kernel/headroom.h"

#include <execinfo.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define FRAMES 7
#define POINTS 65536
#define FIRST_VISITS 3
#define THINNING 64

struct point {
	uint64_t hash;
	uint64_t visits;
	uint64_t fatal_visit;
};

/* The keeper maps it, and so it passes from one daemon to the next. */
static struct {
	bool is_serving;
	unsigned seed;
	unsigned count;
	struct point points[POINTS];
} * fate;

static _Thread_local bool is_daemon;

static __attribute__((constructor)) void set_up(void)
{
	fate = mmap(NULL, sizeof(*fate), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	fate->seed = (unsigned)strtoul(getenv("FASS_TEST_SEED") ?: "1", NULL, 10);
	/* Its first call loads a library. */
	backtrace((void *[1]){0}, 1);
}

static struct point *find_point(void)
{
	void *frames[FRAMES];
	uint64_t hash = 1;

	for (int at = backtrace(frames, FRAMES); at-- > 0;)
		hash = (hash ^ (uintptr_t)frames[at]) * UINT64_C(0x9e3779b97f4a7c15);
	for (uint64_t at = hash >> 32;; at++) {
		struct point *point = &fate->points[at % POINTS];

		if (!point->visits) {
			*point = (struct point){hash, 0,
						1 + (unsigned)rand_r(&fate->seed) % FIRST_VISITS};
			fate->count++;
		}
		if (point->hash == hash)
			return point;
	}
}

static void tempt_fate(void)
{
	if (!is_daemon || !fate->is_serving)
		return;

	struct point *point = find_point();

	if (++point->visits < point->fatal_visit)
		return;
	point->fatal_visit = point->visits * THINNING + (unsigned)rand_r(&fate->seed) % THINNING;
	kill(getpid(), SIGKILL);
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names
#define WRAP(type, name, ...)                                                                      \
	type __real_##name(__VA_ARGS__);                                                           \
	type __wrap_##name(__VA_ARGS__);                                                           \
	type __wrap_##name(__VA_ARGS__)

#define THEN_TEMPT_FATE(call)                                                                      \
	({                                                                                         \
		__auto_type result = (call);                                                       \
		tempt_fate();                                                                      \
		result;                                                                            \
	})

WRAP(bool, vault_open, struct vault *vault, size_t largest_bytes)
{
	vault->on_step = tempt_fate;
	return __real_vault_open(vault, largest_bytes);
}

WRAP(int, daemon_open, struct daemon *daemon, const struct settings *settings, struct link *link,
     struct error *error)
{
	is_daemon = true;
	return __real_daemon_open(daemon, settings, link, error);
}

WRAP(void, daemon_run, struct daemon *daemon)
{
	fate->is_serving = true;
	__real_daemon_run(daemon);
	fate->is_serving = false;
	fprintf(stderr, "%u points\n", fate->count);
}

/* With no client left, whatever is on a shelf has leaked. */
WRAP(void, shelf_close, struct shelf *shelf)
{
	if (shelf->roster.count)
		abort();
	__real_shelf_close(shelf);
}

WRAP(int, ioctl, int fd, unsigned long request, void *argument)
{
	return THEN_TEMPT_FATE(__real_ioctl(fd, request, argument));
}

WRAP(int, uffd_read, int uffd, struct uffd_msg *messages, size_t count)
{
	return THEN_TEMPT_FATE(__real_uffd_read(uffd, messages, count));
}

WRAP(int, wire_send, int socket, const void *message, size_t bytes, const struct wire_fds *fds,
     int flags)
{
	tempt_fate();
	return THEN_TEMPT_FATE(__real_wire_send(socket, message, bytes, fds, flags));
}

WRAP(int, accept4, int socket, struct sockaddr *address, socklen_t *bytes, int flags)
{
	return THEN_TEMPT_FATE(__real_accept4(socket, address, bytes, flags));
}

WRAP(int, close, int fd)
{
	return THEN_TEMPT_FATE(__real_close(fd));
}

/* Closing the last daemon's would take most of each takeover's time. */
WRAP(struct pressure_alarm, pressure_alarm_open, void)
{
	return (struct pressure_alarm){-1, -1};
}

/* The keeper would pause between so many deaths. */
WRAP(int, usleep, useconds_t us)
{
	return is_daemon ? __real_usleep(us) : 0;
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
