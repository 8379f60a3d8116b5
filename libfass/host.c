#include "libfass/host.h"

#include "libfass/signals.h"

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
	sigset_t old;

	thread_run = run;
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	signals_block_all(&old);

	int status = pthread_create(&thread, &attributes, enter, NULL);

	signals_restore(&old);
	pthread_attr_destroy(&attributes);
	return -status;
}

void host_join_thread(void)
{
	pthread_join(thread, NULL);
}

void host_answer_signals(uint64_t signals)
{
	signals_admit(signals);
}

/* Only the regions that the program chooses are managed, so there is nothing to look out for. */
void host_start_poller(void)
{
}

void host_end_poller(void)
{
}

void host_forget_poller(void)
{
}

void host_watch_forks(const struct fork_handlers *handlers)
{
	pthread_atfork(handlers->prepare, handlers->parent, handlers->child);
}
