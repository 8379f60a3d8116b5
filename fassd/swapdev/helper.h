/*
 * The process fass-swapctl, which makes the calls that the daemon cannot. It waits in NBD_DO_IT,
 * turns swap on and off, and cleans up if the daemon is killed. The daemon may not fork once it
 * serves, because its pages would become copy-on-write, so the helper is started beforehand.
 */
#pragma once

#include "fassd/swapdev/device.h"

#include <sys/types.h>

enum helper_command {
	HELPER_CONNECT,
	HELPER_SWAP_ON,
	HELPER_SWAP_OFF,
};

struct helper {
	pid_t pid;
	int socket; /* readable when a command has been carried out, or the helper has died */
};

/* These return 0 or a negative errno value. */
int helper_start(struct helper *helper, const struct device *device, int priority);
int helper_send(const struct helper *helper, enum helper_command command);

/* Waits for the result of the last command. -EPIPE means that the helper has died. */
int helper_receive(const struct helper *helper);

/* Call it after device_close(). It waits for the helper to end. */
void helper_stop(struct helper *helper);
