/*
 * A bare thread needs no thread-local storage but errno, so it starts with zeros there. A signal
 * handler of the program's expects what a new thread has. libc would allocate and take locks to set
 * that up, so it is done here, for the libraries that were loaded at the start.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* How far from the thread pointer the storage reaches, or 0 if that is not known. */
size_t tls_reach(void);

/* For a bare thread with so much room on each side of its pointer. Returns whether it is ready. */
bool tls_set_up(size_t room_bytes);
