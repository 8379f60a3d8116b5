#include "fassd/swapdev/helper.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/blockdev.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/process.h"
#include "fassd/swapdev/recall.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

/* Nothing announces that memory has become free. */
#define WAITING_PERIOD_MS 200

/* Each try that the OOM killer ends has read much of swap in vain, so the pauses double. */
#define FIRST_PAUSE_MS 1000
#define LONGEST_PAUSE_MS 64000

/* At shutdown, SIGKILL comes a second after SIGTERM. To go on for longer would only cause wear. */
#define RECALL_NS UINT64_C(5000000000)

static void tell(int socket, enum helper_news news)
{
	send(socket, &news, sizeof(news), MSG_NOSIGNAL | MSG_DONTWAIT);
}

/*
 * When nothing else is left, systemd waits for every process to end but ours, and then calls
 * swapoff() from init. The kernel would panic, as the pages do not fit. Without its node that call
 * fails, and swap works until the power goes.
 */
static void keep_waiting(const struct device *device, int socket)
{
	if (strcmp(process_name(1).text, "systemd-shutdow") != 0) {
		tell(socket, HELPER_WAITING);
		return;
	}
	blockdev_remove_node(device_area(device));
	tell(socket, HELPER_HALTING);
	_exit(EXIT_SUCCESS);
}

/* Returns the milliseconds until the next try, or -1 if none is needed. */
static int try_to_stop(const struct device *device, int socket, int *pause_ms)
{
	const bool is_on = swaps_usage(device_area(device)).is_on;
	int status = 0;

	if (is_on && !device_fits_in_ram(device)) {
		keep_waiting(device, socket);
		return WAITING_PERIOD_MS;
	}
	tell(socket, HELPER_WORKING);
	if (is_on)
		status = blockdev_swap_off(device_area(device));
	if (status == 0)
		return -1;
	/* Somebody else is turning it off. */
	if (status == -EINVAL)
		return WAITING_PERIOD_MS;
	log_warning("cannot turn swap on /dev/%s off, and will try again: %s", device_area(device),
		    strerror(status == -EINTR ? ENOMEM : -status));
	keep_waiting(device, socket);
	*pause_ms = MIN(MAX(*pause_ms * 2, FIRST_PAUSE_MS), LONGEST_PAUSE_MS);
	return *pause_ms;
}

static void stop(const struct device *device, const char *throttle, int socket)
{
	uint64_t asked_ns = clock_ns();
	int pause_ms = 0;
	char byte;

	for (int wait_ms = 0;;) {
		if (poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, wait_ms) > 0) {
			if (recv(socket, &byte, sizeof(byte), 0) <= 0)
				return;
			asked_ns = clock_ns();
		}
		recall_init();
		if (clock_ns() - asked_ns < RECALL_NS)
			recall_small_processes();
		wait_ms = try_to_stop(device, socket, &pause_ms);
		if (wait_ms >= 0)
			continue;
		if (*throttle && swaps_usage(throttle).is_on && blockdev_swap_off(throttle) < 0)
			wait_ms = WAITING_PERIOD_MS;
		else
			tell(socket, HELPER_OFF);
	}
}

void helper_main(const struct device_record records[DEVICES], enum helper_chore chore, int socket)
{
	const struct device device = device_recorded(&records[DEVICE_MAIN], -1, -1);
	const char *throttle = records[DEVICE_THROTTLE].name;

	prctl(PR_SET_NAME, "fass-swapctl");
	/* Unlike the keeper, it is not to be spared: systemd must wait for it. */
	if (program_invocation_name[0] == '@')
		program_invocation_name[0] = '-';
	log_set_level(LOG_LEVEL_INFO);
	/* The pages that it brings back need room, which only writing others out can make. */
	lockdown_io_flusher(false);
	if (chore == HELPER_STOP) {
		stop(&device, throttle, socket);
		return;
	}
	/* Until it is off it cannot be used again, so this goes before any program. */
	setpriority(PRIO_PROCESS, 0, PRIO_MIN);
	blockdev_swap_off_here(throttle);
}

enum helper_news helper_receive(int socket)
{
	enum helper_news news;

	return recv(socket, &news, sizeof(news), MSG_DONTWAIT) == sizeof(news) ? news : HELPER_DEAD;
}
