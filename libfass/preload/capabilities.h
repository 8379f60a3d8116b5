/*
 * The calling thread's capabilities. Each thread has its own, so a program that drops its own
 * cannot drop those of our threads: they do that themselves, when they start.
 */
#pragma once

#include <linux/capability.h>
#include <stdint.h>

/* With these the agent follows a change of identity. It loses them when the program does. */
#define CAPABILITIES_OF_AGENT (1U << CAP_SETUID | 1U << CAP_SETGID)

/* The first 32 of those that are permitted. */
uint32_t capabilities_permitted(void);

/* Drops all but those of `mask`, which stay in effect. Under a seccomp filter it drops all. */
void capabilities_keep(uint32_t mask);

/* The process has started without any, so there is none to drop. */
void capabilities_note_none(void);
