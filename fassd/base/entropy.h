/*
 * Keys come from the kernel's random generator, which may not be ready soon after a board has
 * booted. libsodium would wait for it in silence, and for ever.
 */
#pragma once

#include "common/error.h"

/*
 * Starts libsodium. If it has to wait for the generator, it logs that, and fails with -ETIMEDOUT
 * after a minute rather than let a weak key be made. The wait borrows SIGALRM and its timer. Other
 * signals act as usual, so the caller should not have blocked SIGTERM yet.
 */
int entropy_await(struct error *error);
