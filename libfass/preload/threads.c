/*
 * Threads and their locks. In two places the kernel does not wait for a missing page: in futex
 * operations that write, and in what it writes for a thread that exits. Such pages must stay.
 */
#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/keep.h"
#include "libfass/preload/next.h"
#include "libfass/preload/start.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>

/* Covers the thread's id and the head of its robust list, in libc's descriptor. */
#define DESCRIPTOR_BYTES 1024

static bool is_written_by_kernel(const pthread_mutexattr_t *attributes)
{
	int robustness = PTHREAD_MUTEX_STALLED;
	int protocol = PTHREAD_PRIO_NONE;

	pthread_mutexattr_getrobust(attributes, &robustness);
	pthread_mutexattr_getprotocol(attributes, &protocol);
	return robustness == PTHREAD_MUTEX_ROBUST || protocol == PTHREAD_PRIO_INHERIT;
}

WRAPPER(int, pthread_mutex_init, pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes)
{
	if (attributes && is_written_by_kernel(attributes) && growth_attach())
		keep(mutex, sizeof(pthread_mutex_t));
	return NEXT(pthread_mutex_init)(mutex, attributes);
}

/* pthread_atfork() calls this. Our handlers register first, so they prepare last; see forks.c. */
WRAPPER(int, __register_atfork, void (*prepare)(void), void (*parent)(void), void (*child)(void),
	void *object)
{
	if (!start_is_instrumented())
		client_watch_forks();
	return NEXT(__register_atfork)(prepare, parent, child, object);
}

struct thread_start {
	void *(*run)(void *);
	void *argument;
};

static void *enter_thread(void *allocated)
{
	struct thread_start start = *(struct thread_start *)allocated;

	free(allocated);
	keep((void *)pthread_self(), DESCRIPTOR_BYTES);
	return start.run(start.argument);
}

/*
 * The descriptor lies on the stack. libc's own stacks are not managed, unless they have no guard
 * and the daemon has taken them for data.
 */
static bool may_have_managed_stack(const pthread_attr_t *attributes)
{
	void *bottom;
	size_t bytes;

	if (!attributes)
		return false;
	if (pthread_attr_getguardsize(attributes, &bytes) == 0 && bytes == 0)
		return true;
	/* Without a stack of the program's own, libc still subtracts the size from a null top. */
	return pthread_attr_getstack(attributes, &bottom, &bytes) == 0 && bottom &&
	       (uintptr_t)bottom + bytes != 0;
}

WRAPPER(int, pthread_create, pthread_t *thread, const pthread_attr_t *attributes,
	void *(*run)(void *), void *argument)
{
	if (!growth_attach() || !may_have_managed_stack(attributes))
		return NEXT(pthread_create)(thread, attributes, run, argument);

	struct thread_start *start = malloc(sizeof(*start));

	if (!start)
		return EAGAIN;
	*start = (struct thread_start){run, argument};

	int status = NEXT(pthread_create)(thread, attributes, enter_thread, start);

	if (status != 0)
		free(start);
	return status;
}

struct process_start {
	int (*run)(void *);
	void *argument;
};

static int enter_process(void *copied)
{
	const struct process_start *start = copied;
	int status = start->run(start->argument);

	client_end_threads();
	return status;
}

/* libc ends a cloned process as it would a thread. */
WRAPPER(int, clone, int (*run)(void *), void *stack, int flags, void *argument, ...)
{
	struct process_start start = {run, argument};
	void *optional[3];
	va_list arguments;

	va_start(arguments, argument);
	for (size_t i = 0; i < ARRAY_SIZE(optional); i++)
		optional[i] = va_arg(arguments, void *);
	va_end(arguments);
	if (run && !(flags & CLONE_VM)) {
		run = enter_process;
		argument = &start;
	}
	return NEXT(clone)(run, stack, flags, argument, optional[0], optional[1], optional[2]);
}
