/*
 * pauser MILLISECONDS PID|CGROUP...
 *
 * Stops those processes, or freezes those cgroups, for that long. A shell could not be relied on to
 * end the pause, because it may need a page from the very daemon that it has paused.
 */
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static bool freeze(const char *cgroup, bool is_frozen)
{
	int fd = chdir(cgroup) < 0 ? -1 : open("cgroup.freeze", O_WRONLY | O_CLOEXEC);

	return fd >= 0 && write(fd, is_frozen ? "1" : "0", 1) == 1 && close(fd) == 0;
}

static void pause_all(char **names, bool is_paused)
{
	for (; *names; names++) {
		pid_t pid = (pid_t)strtol(*names, NULL, 10);

		if (pid ? kill(pid, is_paused ? SIGSTOP : SIGCONT) < 0 : !freeze(*names, is_paused))
			err(1, "%s", *names);
	}
}

int main(int argc, char **argv)
{
	if (argc < 3)
		errx(2, "usage: pauser MILLISECONDS PID|CGROUP...");
	if (mlockall(MCL_CURRENT) < 0)
		err(1, "mlockall");
	pause_all(argv + 2, true);
	usleep((useconds_t)strtoul(argv[1], NULL, 10) * 1000);
	pause_all(argv + 2, false);
	return 0;
}
