/*
 * Waiting, on bare futexes. libc's mutexes will not do: it leaves out their atomic steps while it
 * knows of one thread, and it does not know of the preload's agent.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define WAIT_FOR_EVER (-1)

/* Sleeps while `*word` is `value`; may return early. Returns false if the time ran out. */
bool futex_wait(_Atomic uint32_t *word, uint32_t value, int timeout_ms);

/* Stores `value` and wakes all who wait. */
void futex_post(_Atomic uint32_t *word, uint32_t value);

/* A recursive lock. All zeros is free. */
struct lock {
	_Atomic uint32_t state;
	_Atomic long owner;
	unsigned depth;
};

bool lock_take(struct lock *lock, int timeout_ms);
void lock_drop(struct lock *lock);
