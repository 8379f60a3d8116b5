/*
 * Keeps some descriptors in reserve for the clients that we have. A fork's event brings a new
 * descriptor, and the parent cannot be served until that event has been read.
 */
#pragma once

#include <stdbool.h>

/* The daemon uses no descriptor with a higher number. */
#define DESCRIPTORS_MAX 32768

struct descriptors {
	int spare[6]; /* as many as setting up an agent takes at once, with remap */
	unsigned count;
};

/* Raises the process's limit as far as is allowed and useful. */
void descriptors_raise_limit(void);

/* Whether `fd`, which is new and so the lowest free, leaves too few to take on a client. */
bool descriptors_are_short(int fd);

/* Closes the spare descriptors. Returns false if there were none. */
bool descriptors_use_spares(struct descriptors *descriptors);
void descriptors_restock(struct descriptors *descriptors);

/* Closes a descriptor that came from a client, which may have arranged for a close to wait. */
void descriptors_close_foreign(int fd);
