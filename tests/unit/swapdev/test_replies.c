/* The kernel's side of the socket, while one daemon after another dies behind it. */
#include "tests/unit/swapdev/mortal.h"

#include <endian.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static unsigned steps;

static void die_when_due(void)
{
	if (steps-- == 0)
		raise(SIGKILL);
}

/* It is killed at a step, or else by the clock, which may be in the middle of a system call. */
static pid_t start_daemon(void)
{
	const bool is_timed = below(4) == 0;
	const pid_t child = (steps = below(120), fork());
	timer_t timer;

	if (child != 0)
		return child;
	timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGKILL}, &timer);
	if (is_timed)
		timer_settime(timer, 0,
			      &(struct itimerspec){.it_value.tv_nsec = 1 + 20000L * steps}, NULL);
	else
		at_step = die_when_due;
	CHECK(take_over() == 0);
	peer_open_export();
	ev_run(peer.loop, 0);
	_exit(1);
}

static pid_t daemon_pid;
static unsigned kills;

/* Moves bytes as the kernel would, and replaces each daemon that dies meanwhile. */
static void move(void *bytes, size_t count, bool is_sending)
{
	for (int status; count > 0;) {
		const size_t most = 1 + below(6000);
		const ssize_t moved = is_sending ? send(peer.sockets[0], bytes, MIN(count, most), 0)
						 : recv(peer.sockets[0], bytes, count, 0);

		if (moved > 0) {
			bytes = (char *)bytes + moved;
			count -= (size_t)moved;
		} else if (waitpid(daemon_pid, &status, WNOHANG) > 0) {
			CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
			kills++;
			daemon_pid = start_daemon();
		} else {
			usleep(100);
		}
	}
}

static void ask(uint32_t number, unsigned command)
{
	struct __attribute__((packed)) {
		uint32_t magic, command;
		uint64_t cookie, offset;
		uint32_t bytes;
	} request = {htobe32(0x25609513), htobe32(command), (uint64_t)command << 32 | number,
		     htobe64((uint64_t)number * PAGE_BYTES), htobe32(PAGE_BYTES)};

	move(&request, sizeof(request), true);
	if (command != PROTOCOL_READ)
		before[number] = command == PROTOCOL_TRIM ? 0 : draw_content();
	if (command == PROTOCOL_WRITE)
		move((void *)peer_page(before[number]), PAGE_BYTES, true);
}

static void take_reply(bool *is_asked)
{
	struct {
		uint32_t magic, error;
		uint64_t cookie;
	} reply;
	char page[PAGE_BYTES];

	move(&reply, sizeof(reply), false);

	const uint32_t number = (uint32_t)reply.cookie;

	CHECK(be32toh(reply.magic) == 0x67446698 && reply.error == 0);
	CHECK(number < MAX_PAGES && is_asked[number]);
	is_asked[number] = false;
	if (reply.cookie >> 32 != PROTOCOL_READ)
		return;
	move(page, sizeof(page), false);
	CHECK(holds(page, before[number]));
}

START_TEST(each_request_is_answered_once)
{
	static const unsigned commands[] = {PROTOCOL_READ, PROTOCOL_READ, PROTOCOL_WRITE,
					    PROTOCOL_WRITE, PROTOCOL_TRIM};
	bool is_asked[MAX_PAGES] = {0};

	open_chip((unsigned)_i, "", MAP_SHARED);
	memset(before, 0, sizeof(before));
	CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, peer.sockets) == 0);
	/* A short socket cuts replies into pieces. */
	setsockopt(peer.sockets[1], SOL_SOCKET, SO_SNDBUF, &(int){1}, sizeof(int));
	daemon_pid = start_daemon();
	while (kills < 400) {
		unsigned asked = 0;

		for (unsigned tries = 1 + below(12); tries > 0; tries--) {
			const uint32_t number = 1 + below(peer.pages / 2);

			if (is_asked[number])
				continue;
			is_asked[number] = true;
			asked++;
			ask(number, commands[below(ARRAY_SIZE(commands))]);
		}
		while (asked-- > 0)
			take_reply(is_asked);
	}
	kill(daemon_pid, SIGKILL);
	waitpid(daemon_pid, NULL, 0);
	CHECK(recv(peer.sockets[0], is_asked, 1, 0) < 0);
}

Suite *test_suite(void)
{
	Suite *all = suite_create("replies");

	tcase_add_loop_test(peer_case(all, "requests"), each_request_is_answered_once, 0, 2);
	return all;
}
