/* One of the kernel's NBD devices, joined to this process by a socket pair. */
#pragma once

#include "common/error.h"

#include <stdbool.h>
#include <stdint.h>

/* The requests that the driver may have in flight. */
#define DEVICE_QUEUE_PLACES 128

struct device {
	char name[16]; /* "nbd0" */
	char path[24];
	int fd;
	int socket; /* our end */
	int kernel_socket;
	unsigned page_cluster; /* the sysctl as it was found */
};

/*
 * Checks the kernel, loads the driver if need be, cleans up after daemons that were killed, and
 * makes the socket pair. Adds the swap that those daemons have lost to `lost_bytes`. Call
 * device_close() whatever the result.
 */
int device_prepare(struct device *device, uint64_t *lost_bytes, struct error *error);

/* Takes a free device. The kernel reads from it at once, so `socket` must be served already. */
int device_connect(struct device *device, uint32_t page_bytes, uint32_t pages, struct error *error);

void device_set_name(struct device *device, const char *name);

/* These two return 0 or a negative errno value. `priority` is negative for the kernel's default. */
int device_swap_on(const struct device *device, int priority);

/*
 * The OOM killer chooses a process that is in swapoff() before any other, whatever its
 * oom_score_adj. So the call is made in a child, and -EINTR means that this was killed.
 */
int device_swap_off(const struct device *device);

/* Keeps the driver from logging the end of the connection as an error. */
void device_announce_end(const struct device *device);

/*
 * Fails the requests in flight, which would otherwise wait for ever, and all later ones. Returns
 * the bytes that were in swap, or 0 if it has been done before.
 */
uint64_t device_disconnect(const struct device *device);

/* Turns off what is left of swap after that, and logs the loss. */
void device_release(const struct device *device, uint64_t lost_bytes);

void device_close(struct device *device);
