#include "common/thread.h"

#include "common/util.h"

#include <limits.h>
#include <signal.h>

/* The default of 8 MiB would count against the daemon's limit on locked memory. */
#define STACK_BYTES (64 * 1024)

int thread_start(const char *name, void *(*run)(void *argument), void *argument, pthread_t *thread)
{
	pthread_attr_t attributes;
	sigset_t all;
	sigset_t before;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, (size_t)MAX(STACK_BYTES, PTHREAD_STACK_MIN));
	sigfillset(&all);
	sigdelset(&all, THREAD_NUDGE);
	pthread_sigmask(SIG_SETMASK, &all, &before);

	int status = -pthread_create(thread, &attributes, run, argument);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	pthread_attr_destroy(&attributes);
	if (status == 0)
		pthread_setname_np(*thread, name);
	return status;
}
