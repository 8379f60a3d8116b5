/*
 * What the deaths of daemons have cost since the machine started. Whoever cleans up after one adds
 * it to a file beside the socket, so that the next daemon's figures tell of it.
 */
#pragma once

#include <stdint.h>

struct losses {
	uint64_t pages;
	uint64_t kills;
};

struct losses losses_read(const char *socket_path);

/* Allocates nothing. Without any loss, it makes no file. */
void losses_add(const char *socket_path, struct losses more);
