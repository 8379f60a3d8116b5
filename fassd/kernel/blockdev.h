/* Block devices that a driver makes on request, by their names in /sys/block. */
#pragma once

#include <stdbool.h>

/* Runs modprobe if need be, and returns whether the driver is there. `option` may be NULL. */
bool blockdev_load_driver(const char *module, const char *option);

/* Makes the node if nobody has. Returns a descriptor or a negative errno value. */
int blockdev_open(const char *name, int flags);

/* These two return 0 or a negative errno value. `flags` are those of swapon(). */
int blockdev_swap_on(const char *name, int flags);

/*
 * The OOM killer chooses a process that is in swapoff() before any other, whatever its
 * oom_score_adj. So the call is made in a child, and -EINTR means that this was killed.
 */
int blockdev_swap_off(const char *name);

/* For a process that may be killed itself. */
int blockdev_swap_off_here(const char *name);

/* Without its node, nobody can turn a swap area off. */
void blockdev_remove_node(const char *name);
