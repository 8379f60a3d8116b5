/* One of the kernel's NBD devices, joined to this process by a socket pair. */
#pragma once

#include "common/error.h"

#include <stdbool.h>
#include <stdint.h>

struct device {
	char name[16]; /* "nbd0" */
	char path[24];
	int fd;
	int socket;	   /* our end */
	unsigned requests; /* that the kernel may have in flight */
};

/*
 * Loads the driver if need be, turns off the swap that a killed daemon has left, and takes a free
 * device. Call device_close() whatever the result.
 */
int device_claim(struct device *device, struct error *error);
void device_close(struct device *device);

/* These return 0 or a negative errno value. */
int device_set_size(const struct device *device, uint32_t page_bytes, uint32_t pages);

/*
 * Brings the device to life, and returns when its socket has been closed. All requests fail from
 * then on. The caller must not have our end of the socket open, and must take no signal.
 */
int device_run(const struct device *device);

/* Announces that the socket will close, which the driver would otherwise log as an error. */
void device_disconnect(const struct device *device);

/* Waits for device_run() to take effect, and then has the kernel send each page by itself. */
int device_prepare_queue(const struct device *device);
void device_restore_queue(const struct device *device);

/* `priority` is negative for the kernel's default. */
int device_swap_on(const struct device *device, int priority);

/*
 * The OOM killer chooses a process that is in swapoff() before any other, whatever its
 * oom_score_adj. So the call is made in a child, and -EINTR means that this was killed.
 */
int device_swap_off(const struct device *device);

/* Turns off swap on a device whose server has gone, and logs what that has cost. */
void device_abandon(const struct device *device);
