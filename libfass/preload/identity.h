/*
 * Each thread has its own user and groups. libc carries a change to the threads that it knows,
 * which the agent is not, and a program that drops root must not be left with a thread that has it.
 *
 * So the agent makes the same change itself. Starting a new agent would do too, and is the second
 * choice: a program that drops root has often just forbidden itself new threads or descriptors.
 */
#pragma once

#include <stdbool.h>

/* Call after the calling thread's ids have changed; `has_new_groups` if its other groups have. */
void identity_share(bool has_new_groups);

/* Call after the calling thread has set its capabilities. */
void identity_share_capabilities(void);
