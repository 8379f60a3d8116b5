#include "libfass/lock.h"

#include "common/sys.h"

#include <limits.h>
#include <linux/futex.h>

enum {
	LOCK_FREE,
	LOCK_TAKEN,
	LOCK_WANTED,
};

bool futex_wait(_Atomic uint32_t *word, uint32_t value, int timeout_ms)
{
	/* The system call's own timespec, whatever size libc's time_t has. */
	long timeout[2] = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};

	return sys(futex, word, FUTEX_WAIT, value, timeout_ms < 0 ? NULL : timeout) != -ETIMEDOUT;
}

void futex_post(_Atomic uint32_t *word, uint32_t value)
{
	*word = value;
	sys(futex, word, FUTEX_WAKE, INT_MAX);
}

bool lock_take(struct lock *lock, int timeout_ms)
{
	long self = sys(gettid);
	uint32_t expected = LOCK_FREE;

	if (lock->owner != self &&
	    !atomic_compare_exchange_strong(&lock->state, &expected, LOCK_TAKEN))
		while (atomic_exchange(&lock->state, LOCK_WANTED) != LOCK_FREE)
			if (!futex_wait(&lock->state, LOCK_WANTED, timeout_ms))
				return false;
	lock->owner = self;
	lock->depth++;
	return true;
}

void lock_drop(struct lock *lock)
{
	if (--lock->depth)
		return;
	lock->owner = 0;
	if (atomic_exchange(&lock->state, LOCK_FREE) == LOCK_WANTED)
		sys(futex, &lock->state, FUTEX_WAKE, INT_MAX);
}
