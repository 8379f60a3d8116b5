/* One of the kernel's NBD devices, joined to this process by a socket pair, and its swap area. */
#pragma once

#include "fassd/swapdev/swaps.h"
#include "fassd/swapdev/zram.h"

/* The requests that the driver may have in flight. */
#define DEVICE_QUEUE_PLACES 128

struct device {
	char name[16]; /* "nbd0" */
	char path[24];
	int fd;
	int socket; /* our end */
	int kernel_socket;
	unsigned page_cluster; /* the sysctl as it was found */
	struct zram zram;      /* if there is one in front, that is the swap area */
};

/* The throttle is DEVICE_NONE without zram. */
enum {
	DEVICE_MAIN,
	DEVICE_THROTTLE,
	DEVICES
};

/* A device for other processes, without its descriptors. Zeroed, it is none. */
struct device_record {
	char name[16];
	char zram[16];
	uint32_t page_cluster;
};

struct device_record device_record(const struct device *device);
struct device device_recorded(const struct device_record *record, int fd, int socket);

/* The calls that end a device take this too. */
#define DEVICE_NONE ((struct device){.fd = -1, .socket = -1, .kernel_socket = -1})

/*
 * Checks the kernel, loads the driver if need be, and cleans up after daemons that were killed.
 * Adds the swap that those daemons have lost to `lost_bytes`.
 */
int device_prepare_kernel(uint64_t *lost_bytes, struct error *error);

/* Makes the socket pair of a DEVICE_NONE. */
int device_open(struct device *device, struct error *error);

/* Takes a free device. The kernel reads from it at once, so `socket` must be served already. */
int device_connect(struct device *device, uint32_t page_bytes, uint32_t pages, struct error *error);

/* The name of its swap area. */
static inline const char *device_area(const struct device *device)
{
	return *device->zram.name ? device->zram.name : device->name;
}

/* `priority` is negative for the kernel's default. Returns 0 or a negative errno value. */
int device_swap_on(const struct device *device, int priority);

/* Whether its swap area could be turned off now. */
bool device_fits_in_ram(const struct device *device);

/* Keeps the driver from logging the end of the connection as an error. */
void device_announce_end(const struct device *device);

/* Fails the requests in flight, which would otherwise wait for ever, and all later ones. */
void device_fail_requests(const struct device *device);

/* Does that for good. Returns the bytes of swap that it held, or 0 if it has been done before. */
uint64_t device_disconnect(const struct device *device);

/* Turns off what is left of swap after that, takes zram away, and logs the loss. */
void device_release(struct device *device, uint64_t lost_bytes);

void device_close(struct device *device);
