#include "fassd/swapdev/helper.h"

#include "common/log.h"
#include "common/thread.h"
#include "common/util.h"
#include "fassd/kernel/blockdev.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/losses.h"
#include "fassd/kernel/process.h"
#include "fassd/swapdev/recall.h"
#include "fassd/swapdev/reserve.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* Standard error stays the daemon's, and the devices' descriptors keep their numbers. */
#define DAEMON_FD STDOUT_FILENO

/* Nothing announces that memory has become free. */
#define WAITING_PERIOD_MS 200

/* Each try that the OOM killer ends has read much of swap in vain, so the pauses double. */
#define FIRST_PAUSE_MS 1000
#define LONGEST_PAUSE_MS 64000

/* At shutdown, SIGKILL comes a second after SIGTERM. To go on for longer would only cause wear. */
#define RECALL_NS UINT64_C(5000000000)

enum argument {
	ARGUMENT_SOCKET = 1,
	ARGUMENT_DEVICES, /* each is "FD SOCKET PAGE_CLUSTER NAME ZRAM" */
	ARGUMENTS = ARGUMENT_DEVICES + HELPER_DEVICES,
};

enum request {
	REQUEST_STOP,
	REQUEST_END_THROTTLE,
};

static void tell(enum helper_news news)
{
	send(DAEMON_FD, &news, sizeof(news), MSG_NOSIGNAL | MSG_DONTWAIT);
}

/*
 * When nothing else is left, systemd waits for every process to end but the daemon, and then calls
 * swapoff() from init. The kernel would panic, as the pages do not fit. Without its node that call
 * fails, and swap works until the power goes.
 */
static void keep_waiting(const struct device *device)
{
	if (strcmp(process_name(1).text, "systemd-shutdow") != 0) {
		tell(HELPER_WAITING);
		return;
	}
	blockdev_remove_node(device_area(device));
	tell(HELPER_HALTING);
	_exit(EXIT_SUCCESS);
}

/* Returns the milliseconds until the next try, or -1 if none is needed. */
static int try_to_stop(const struct device *device, int *pause_ms)
{
	const bool is_on = swaps_usage(device_area(device)).is_on;
	int status = 0;

	if (is_on && !device_fits_in_ram(device)) {
		keep_waiting(device);
		return WAITING_PERIOD_MS;
	}
	tell(HELPER_WORKING);
	if (is_on)
		status = blockdev_swap_off(device_area(device));
	if (status == 0) {
		tell(HELPER_OFF);
		return -1;
	}
	/* Somebody else is turning it off. */
	if (status == -EINVAL)
		return WAITING_PERIOD_MS;
	log_warning("cannot turn swap on /dev/%s off, and will try again: %s", device_area(device),
		    strerror(status == -EINTR ? ENOMEM : -status));
	keep_waiting(device);
	*pause_ms = MIN(MAX(*pause_ms * 2, FIRST_PAUSE_MS), LONGEST_PAUSE_MS);
	return *pause_ms;
}

/* Returns whether it is off. Until then it cannot be used again, so this goes before any program.
 */
static bool end_throttle(const struct device *throttle)
{
	const int usual_nice = getpriority(PRIO_PROCESS, 0);

	setpriority(PRIO_PROCESS, 0, PRIO_MIN);

	const bool is_off = throttle->fd < 0 || !swaps_usage(throttle->name).is_on ||
			    blockdev_swap_off(throttle->name) == 0;

	setpriority(PRIO_PROCESS, 0, usual_nice);
	return is_off;
}

/* Returns when the daemon has gone. */
static void serve(const struct device *devices)
{
	uint64_t asked_ns = 0;
	int pause_ms = 0;
	int wait_ms = -1;
	bool is_throttle_due = false;
	char request;

	for (;;) {
		if (poll(&(struct pollfd){.fd = DAEMON_FD, .events = POLLIN}, 1, wait_ms) > 0) {
			if (recv(DAEMON_FD, &request, sizeof(request), 0) <= 0)
				return;
			if (request == REQUEST_STOP)
				asked_ns = clock_ns();
			else
				is_throttle_due = true;
		}
		is_throttle_due = is_throttle_due && !end_throttle(&devices[HELPER_THROTTLE]);
		wait_ms = is_throttle_due ? FIRST_PAUSE_MS : -1;
		if (!asked_ns || is_throttle_due)
			continue;
		recall_init();
		if (clock_ns() - asked_ns < RECALL_NS)
			recall_small_processes();
		wait_ms = try_to_stop(&devices[HELPER_DEVICE], &pause_ms);
	}
}

/*
 * The daemon's socket stays open until its last thread has ended, and one may be waiting for the
 * chip's lock, whose holder waits for swap. The signal comes as soon as its main thread has ended.
 */
static void await_end_of_daemon(void)
{
	struct pollfd events[] = {{.fd = DAEMON_FD}, {.events = POLLIN}};
	struct signalfd_siginfo signal = {0};
	const pid_t daemon = getppid();
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGRTMIN);
	events[1].fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
	prctl(PR_SET_PDEATHSIG, SIGRTMIN);
	while (!events[0].revents && (pid_t)signal.ssi_pid != daemon) {
		poll(events, ARRAY_SIZE(events), -1);
		(void)!read(events[1].fd, &signal, sizeof(signal));
	}
}

struct watch {
	struct device devices[HELPER_DEVICES];
	const char *socket_path;
	uint64_t lost_bytes[HELPER_DEVICES];
};

/* It is a thread of its own, as the other may be waiting for a page from the dead daemon. */
static void *watch_daemon(void *argument)
{
	struct watch *watch = argument;
	const unsigned long watermark_kib = reserve_watermark_kib();

	await_end_of_daemon();
	for (size_t at = HELPER_DEVICES; at-- > 0;)
		watch->lost_bytes[at] = device_disconnect(&watch->devices[at]);
	reserve_undo_loan(watermark_kib);
	for (size_t at = 0; at < HELPER_DEVICES; at++)
		losses_add(watch->socket_path, (struct losses){.pages = watch->lost_bytes[at] /
									(unsigned)getpagesize()});
	shutdown(DAEMON_FD, SHUT_RDWR);
	return NULL;
}

static struct device parse_device(char *text)
{
	struct device device = DEVICE_NONE;

	device.fd = (int)strtol(text, &text, 10);
	device.socket = (int)strtol(text, &text, 10);
	device.page_cluster = (unsigned)strtoul(text, &text, 10);
	text++;
	device_set_name(&device, strsep(&text, " "));
	device.zram = zram_named(text ?: "");
	return device;
}

int helper_main(int argc, char **argv)
{
	struct watch watch = {0};
	pthread_t watcher;

	if (argc != ARGUMENTS)
		return EXIT_FAILURE;
	for (size_t at = 0; at < HELPER_DEVICES; at++)
		watch.devices[at] = parse_device(argv[ARGUMENT_DEVICES + at]);
	watch.socket_path = argv[ARGUMENT_SOCKET];
	log_start("fassd", LOG_LEVEL_INFO);
	prctl(PR_SET_NAME, HELPER_NAME);
	signal(SIGCHLD, SIG_DFL);
	/* The pages that it brings back need room, which only writing others out can make. */
	lockdown_io_flusher(false);
	lockdown_process();
	/* Its code is in RAM anyway, because the daemon locks the same files. */
	lockdown_memory();
	if (thread_start(HELPER_NAME, watch_daemon, &watch, &watcher) < 0)
		return EXIT_FAILURE;
	serve(watch.devices);
	pthread_join(watcher, NULL);
	for (size_t at = HELPER_DEVICES; at-- > 0;)
		device_release(&watch.devices[at], watch.lost_bytes[at]);
	return EXIT_SUCCESS;
}

/* What is sent to the daemon's process group or its service is not meant for the helper. */
static int spawn(pid_t *pid, char *const *arguments, const struct device *devices, int socket)
{
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t all;

	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSID);
	posix_spawn_file_actions_init(&files);

	int status = posix_spawn_file_actions_adddup2(&files, socket, DAEMON_FD);

	/* Copying a descriptor onto itself keeps it open through exec. */
	for (const struct device *device = devices; device < devices + HELPER_DEVICES; device++)
		if (status == 0 && device->fd >= 0)
			status = posix_spawn_file_actions_adddup2(&files, device->fd, device->fd)
					 ?: posix_spawn_file_actions_adddup2(&files, device->socket,
									     device->socket);
	status = status
			 ?: posix_spawn(pid, "/proc/self/exe", &files, &attributes, arguments,
					environ);
	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return -status;
}

int helper_start(struct helper *helper, const struct device devices[HELPER_DEVICES],
		 const char *socket_path)
{
	char texts[HELPER_DEVICES][80];
	char *arguments[ARGUMENTS + 1] = {HELPER_NAME, [ARGUMENT_SOCKET] = (char *)socket_path};
	int pair[2];

	for (size_t at = 0; at < HELPER_DEVICES; at++) {
		snprintf(texts[at], sizeof(texts[at]), "%d %d %u %s %s", devices[at].fd,
			 devices[at].socket, devices[at].page_cluster, devices[at].name,
			 devices[at].zram.name);
		arguments[ARGUMENT_DEVICES + at] = texts[at];
	}
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;

	int status = spawn(&helper->pid, arguments, devices, pair[1]);

	close(pair[1]);
	helper->socket = pair[0];
	if (status < 0) {
		helper->pid = 0;
		helper_stop(helper);
	}
	return status;
}

static void ask(const struct helper *helper, enum request request)
{
	send(helper->socket, &(char){(char)request}, 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

void helper_ask_to_stop(const struct helper *helper)
{
	ask(helper, REQUEST_STOP);
}

void helper_ask_to_end_throttle(const struct helper *helper)
{
	ask(helper, REQUEST_END_THROTTLE);
}

enum helper_news helper_receive(const struct helper *helper)
{
	enum helper_news news;

	return recv(helper->socket, &news, sizeof(news), MSG_DONTWAIT) == sizeof(news)
		       ? news
		       : HELPER_DEAD;
}

void helper_stop(struct helper *helper)
{
	if (helper->socket >= 0)
		close(helper->socket);
	while (helper->pid > 0 && waitpid(helper->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
	*helper = (struct helper){.socket = -1};
}
