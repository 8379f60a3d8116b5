#include "libfass/notice.h"

#include "common/sys.h"
#include "libfass/signals.h"

#include <stdio.h>
#include <string.h>

void notice(int fd, const char *what, const char *cause)
{
	int saved_errno = errno;
	char line[600];

	snprintf(line, sizeof(line), "fass: %.40s %s: %.512s\n", program_invocation_short_name,
		 what, cause);
	sys(write, fd, line, strlen(line));
	errno = saved_errno;
}

int notice_borrow_stderr(void)
{
	long pid = sys(getpid);
	long pidfd = sys(pidfd_open, pid, 0);

	return (int)sys(pidfd_getfd, pidfd, STDERR_FILENO, 0);
}

void notice_and_kill(const char *line)
{
	long pid = sys(getpid);
	long self = sys(gettid);
	int stderr_fd = notice_borrow_stderr();
	unsigned long zeros[16] = {0}; /* This is both the action SIG_DFL and an empty set. */

	sys(write, stderr_fd, line, strlen(line));
	sys(rt_sigaction, SIGBUS, zeros, NULL, KERNEL_SIGSET_BYTES);
	sys(tgkill, pid, self, SIGBUS);
	sys(rt_sigprocmask, SIG_SETMASK, zeros, NULL, KERNEL_SIGSET_BYTES);
	/* The first process of a pid namespace ignores such a signal. */
	for (;;)
		sys(exit_group, 128 + SIGBUS);
}
