/* The calling thread's signal mask, set without passing any wrapper. */
#pragma once

#include "common/sys.h"

#include <signal.h>

#define KERNEL_SIGSET_BYTES ((long)_NSIG / 8)

/* `old` may be NULL. */
static inline void signals_mask(int how, const sigset_t *signals, sigset_t *old)
{
	sys(rt_sigprocmask, how, signals, old, KERNEL_SIGSET_BYTES);
}

/* sigfillset() leaves libc's own signals out. A thread that blocked those would hang setuid(). */
static inline void signals_block_all(sigset_t *old)
{
	sigset_t all;

	sigfillset(&all);
	signals_mask(SIG_BLOCK, &all, old);
}

/* Lets those signals in for a moment. `signals` has bit 0 for signal 1. */
static inline void signals_admit(uint64_t signals)
{
	sigset_t chosen, old;

	sigemptyset(&chosen);
	for (int signal = 1; signals; signal++, signals >>= 1)
		if (signals & 1)
			sigaddset(&chosen, signal);
	signals_mask(SIG_UNBLOCK, &chosen, &old);
	signals_mask(SIG_SETMASK, &old, NULL);
}

static inline void signals_restore(const sigset_t *old)
{
	signals_mask(SIG_SETMASK, old, NULL);
}
