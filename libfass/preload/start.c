#include "libfass/preload/start.h"

#include "common/sys.h"
#include "libfass/client.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void give_up(int status)
{
	char line[600];
	int saved_errno = errno;

	if (status == 0 || status == -ECHILD || !client_give_up())
		return;
	snprintf(line, sizeof(line), "fass: %.40s runs unmanaged: %s\n",
		 program_invocation_short_name, client_error());
	sys(write, STDERR_FILENO, line, strlen(line));
	errno = saved_errno;
}

/* Connects, if that has not been tried. Returns whether a daemon may still serve the process. */
static bool start_connect(void)
{
	/* Until libc has started there is no environment to find the daemon by. */
	if (client_state() == CLIENT_UNCONNECTED && environ)
		give_up(client_init() ?: client_connect());
	return client_state() == CLIENT_DORMANT || client_state() == CLIENT_ATTACHED;
}

bool start_attach(void)
{
	if (start_connect())
		give_up(client_wake());
	return client_state() == CLIENT_ATTACHED;
}

__attribute__((constructor)) static void start(void)
{
	static char variable[80];

	/* Not in start_connect(): putenv() allocates, and an allocator may be that one's caller. */
	if (start_connect() && client_tree_variable(variable, sizeof(variable)))
		putenv(variable);
}
