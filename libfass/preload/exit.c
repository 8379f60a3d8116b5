/* The ways to end a process that run no destructor, and so would pass the one in client.c. */
#include "libfass/client.h"
#include "libfass/preload/next.h"

#include <stdlib.h>

WRAPPER(void, _exit, int status)
{
	client_prepare_exit();
	NEXT(_exit)(status);
}

WRAPPER(void, _Exit, int status)
{
	wrap__exit(status);
}

/* quick_exit() calls libc's own _exit(), past the wrapper. */
__attribute__((constructor)) static void watch_quick_exit(void)
{
	at_quick_exit(client_prepare_exit);
}
