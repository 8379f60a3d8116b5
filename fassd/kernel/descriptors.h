/*
 * Keeps some descriptors in reserve for the clients that we have. A fork's event brings a new
 * descriptor, and the parent cannot be served until that event has been read.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* The daemon uses no descriptor with a higher number. */
#define DESCRIPTORS_MAX 32768

struct descriptors {
	int spare[7]; /* as many as setting up an agent takes at once, with remap */
	unsigned count;
};

/* Raises the process's limit as far as is allowed and useful. */
void descriptors_raise_limit(void);

/* Lowers it a little again, so that the keeper never finds their shared table full. */
void descriptors_leave_room(void);

/* Whether `fd`, which is new and so the lowest free, leaves too few to take on a client. */
bool descriptors_are_short(int fd);

/* Closes the spare descriptors. Returns false if there were none. */
bool descriptors_use_spares(struct descriptors *descriptors);
void descriptors_restock(struct descriptors *descriptors);

/* Visits each open descriptor, until `visit` returns false. It may close that one. */
void descriptors_each(bool (*visit)(void *context, int fd), void *context);

/* Sets whether all but the first three stay open through exec. */
void descriptors_bequeath(bool stay_open);

/* As fork(), but the two share one table of descriptors. A pidfd of the child goes to `pidfd`. */
pid_t descriptors_fork_sharing(int32_t *pidfd);

/* Closes a descriptor that came from a client, which may have arranged for a close to wait. */
void descriptors_close_foreign(int fd);
