#include "libfass/notice.h"

#include "common/sys.h"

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
