/*
 * Our fork handlers take the locks that the wrappers take, so theirs must be the last locks before
 * libc's malloc locks: after those of every other handler, and after the one on the list of
 * streams, whose holder may be waiting in malloc().
 */
#include "libfass/host.h"
#include "libfass/preload/next.h"

#include <sys/single_threaded.h>

void lock_streams(void) __asm__("_IO_list_lock");
void unlock_streams(void) __asm__("_IO_list_unlock");

static const struct fork_handlers *client_handlers;

static void prepare_fork(void)
{
	if (!__libc_single_threaded)
		lock_streams();
	client_handlers->prepare();
}

static void finish_fork_in_parent(void)
{
	client_handlers->parent();
	if (!__libc_single_threaded)
		unlock_streams();
}

void host_watch_forks(const struct fork_handlers *handlers)
{
	client_handlers = handlers;
	/* In the child, libc resets the streams' lock by itself. */
	NEXT(__register_atfork)(prepare_fork, finish_fork_in_parent, handlers->child, NULL);
}
