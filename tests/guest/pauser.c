/*
 * pauser MILLISECONDS PID...
 *
 * Stops those processes for that long. A shell could not be relied on to continue them, because it
 * may need a page from the very daemon that it has stopped.
 */
#include <err.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static void signal_all(char **pids, int signal)
{
	for (; *pids; pids++)
		if (kill((pid_t)strtol(*pids, NULL, 10), signal) < 0)
			err(1, "cannot signal %s", *pids);
}

int main(int argc, char **argv)
{
	if (argc < 3)
		errx(2, "usage: pauser MILLISECONDS PID...");
	if (mlockall(MCL_CURRENT) < 0)
		err(1, "mlockall");
	signal_all(argv + 2, SIGSTOP);
	usleep((useconds_t)strtoul(argv[1], NULL, 10) * 1000);
	signal_all(argv + 2, SIGCONT);
	return 0;
}
