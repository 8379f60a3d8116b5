/* The ways to end a process that run no destructor, and so would pass the one in client.c. */
#include "libfass/client.h"
#include "libfass/preload/next.h"

WRAPPER(void, _exit, int status)
{
	client_prepare_exit();
	NEXT(_exit)(status);
}

WRAPPER(void, _Exit, int status)
{
	wrap__exit(status);
}
