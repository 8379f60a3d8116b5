/*
 * Keeps a second FASS program off a device.
 *
 * The lock belongs to the open file that the transfers use, and each transfer in flight holds a
 * reference to that file. So the lock of a killed program lasts until its last write has landed,
 * provided that nobody unlocks it: it is only ever dropped by closing.
 */
#pragma once

#include "common/error.h"

/* A killed daemon's lock outlives it by a moment, and a restart must not trip over that. */
#define LOCK_PATIENCE_US 1000000

/* Returns 0, -EWOULDBLOCK or another error. `device` is for the message. */
int lock_take(int fd, const char *device, struct error *error);
