#include "fassd/swapdev/oom.h"

#include "common/log.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Linux 5.15. New calls have the same distance from each other on every processor. */
#ifndef SYS_process_mrelease
#define SYS_process_mrelease (SYS_pidfd_open + 14)
#endif

struct victim {
	pid_t pid;
	long score;
};

/* A write to this file works whatever the sysctl kernel.sysrq says. */
bool oom_call_kernel(void)
{
	int fd = open("/proc/sysrq-trigger", O_WRONLY | O_CLOEXEC);
	bool is_called = fd >= 0 && write(fd, "f", 1) == 1;

	if (fd >= 0)
		close(fd);
	return is_called;
}

/* The score is 0 for init, for kernel threads and for whoever is exempt. */
static bool consider(void *context, int pid)
{
	struct victim *victim = context;
	char text[32];

	textfile_read(text, sizeof(text), "/proc/%d/oom_score", pid);

	long score = strtol(text, NULL, 10);

	if (score > victim->score && pid != getpid())
		*victim = (struct victim){pid, score};
	return true;
}

void oom_kill_highest(void)
{
	struct victim victim = {0};

	textfile_each_number("/proc", consider, &victim);

	struct process_name name = process_name(victim.pid);
	int pidfd = (int)syscall(SYS_pidfd_open, victim.pid, 0);

	if (victim.pid > 0 && kill(victim.pid, SIGKILL) == 0) {
		/* It may be asleep in reclaim, behind a write that needs this very memory. */
		syscall(SYS_process_mrelease, pidfd, 0);
		log_warning("killed process %d (%s), which had the highest oom_score", victim.pid,
			    name.text);
	}
	if (pidfd >= 0)
		close(pidfd);
}
