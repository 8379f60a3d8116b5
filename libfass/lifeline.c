#include "libfass/lifeline.h"

#include "common/sys.h"

#include <fcntl.h>
#include <signal.h>

static void control(int fd, int command, long argument)
{
	sys_number(SYS_FCNTL, fd, command, argument);
}

void lifeline_tie(int fd)
{
	struct f_owner_ex owner = {F_OWNER_TID, (pid_t)sys(gettid)};

	control(fd, F_SETOWN_EX, (long)&owner);
	control(fd, F_SETSIG, SIGKILL);
}

bool lifeline_arm(int fd)
{
	char byte;

	control(fd, F_SETFL, O_NONBLOCK | O_ASYNC);
	return sys(read, fd, &byte, sizeof(byte)) != 0;
}

void lifeline_disarm(int fd)
{
	control(fd, F_SETFL, O_NONBLOCK);
}
