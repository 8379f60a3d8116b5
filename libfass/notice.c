#include "libfass/notice.h"

#include "common/sys.h"

#include <stdio.h>
#include <string.h>

void notice(const char *what, const char *cause)
{
	int saved_errno = errno;
	char line[600];

	snprintf(line, sizeof(line), "fass: %.40s %s: %.512s\n", program_invocation_short_name,
		 what, cause);
	sys(write, STDERR_FILENO, line, strlen(line));
	errno = saved_errno;
}
