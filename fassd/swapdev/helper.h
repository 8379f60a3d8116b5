/*
 * The process fass-swapctl, which does what may wait for swap: it turns swap off, and it cleans up
 * if the daemon is killed. No request depends on it, and the daemon replaces one that has died.
 *
 * A fork would make the daemon's pages copy-on-write, so the helper is this program, run anew.
 */
#pragma once

#include "fassd/swapdev/device.h"

#include <sys/types.h>

/* Its argv[0], by which main() knows it. */
#define HELPER_NAME "fass-swapctl"

struct helper {
	pid_t pid;
	int socket; /* readable when it has news, or has died */
};

enum helper_news {
	HELPER_WORKING, /* it is turning swap off */
	HELPER_WAITING, /* the pages in swap do not fit in RAM */
	HELPER_OFF,	/* swap is off */
	HELPER_HALTING, /* they do not fit, and it ends because the machine is about to halt */
	HELPER_DEAD,
};

/* The throttle is DEVICE_NONE without zram. */
enum {
	HELPER_DEVICE,
	HELPER_THROTTLE,
	HELPER_DEVICES
};

/* `socket_path` is the daemon's, beside which losses are recorded. Returns 0 or an error. */
int helper_start(struct helper *helper, const struct device devices[HELPER_DEVICES],
		 const char *socket_path);

void helper_ask_to_end_throttle(const struct helper *helper);

/* Has it turn swap off as soon as the pages fit. It may be asked again meanwhile. */
void helper_ask_to_stop(const struct helper *helper);

enum helper_news helper_receive(const struct helper *helper);

/* Waits for the helper to end, which releases the device first. */
void helper_stop(struct helper *helper);

int helper_main(int argc, char **argv);
