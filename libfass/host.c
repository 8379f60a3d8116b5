#include "libfass/host.h"

#include <pthread.h>

/* Room for the program's static TLS too, which libc takes from the stack. */
#define STACK_BYTES ((size_t)256 * 1024)

static pthread_t thread;
static void (*thread_run)(void);

static void *enter(void *unused)
{
	thread_run();
	return unused;
}

int host_start_thread(void (*run)(void))
{
	pthread_attr_t attributes;

	thread_run = run;
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);

	int status = pthread_create(&thread, &attributes, enter, NULL);

	pthread_attr_destroy(&attributes);
	return -status;
}

void host_join_thread(void)
{
	pthread_join(thread, NULL);
}

void host_watch_forks(const struct fork_handlers *handlers)
{
	pthread_atfork(handlers->prepare, handlers->parent, handlers->child);
}
