/*
 * Connects an NBD device through netlink. Unlike the ioctls, that needs no task to wait in
 * NBD_DO_IT, where a signal, a tracer or the freezer would make the driver drop the connection.
 */
#pragma once

#include <stdint.h>

/*
 * The driver takes a device that nobody has open, or else makes one, and shows `label` in its file
 * "backend". Returns the device's number, -ENOENT if the driver is out of reach, or another error.
 */
int netlink_connect(int socket, const char *label, uint32_t page_bytes, uint32_t pages);

void netlink_disconnect(int number);
