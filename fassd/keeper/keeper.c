#include "fassd/keeper/keeper.h"

#include "fassd/keeper/cleanup.h"
#include "fassd/kernel/lockdown.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* The first two arguments of the raw clone(), which s390 takes in the other order. */
#ifdef __s390__
#define FLAGS_AND_NO_STACK(flags) 0L, (long)(flags)
#else
#define FLAGS_AND_NO_STACK(flags) (long)(flags), 0L
#endif

static _Noreturn void keep(struct ledger *ledger, pid_t daemon)
{
	sigset_t all;

	/* What is sent to the daemon's process group or its service is not meant for us. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	setpgid(0, 0);
	prctl(PR_SET_NAME, "fass-keeper");
	prctl(PR_SET_PDEATHSIG, SIGUSR1);
	lockdown_unmap_code(NULL, NULL);
	while (getppid() == daemon)
		sigwaitinfo(&all, NULL);
	cleanup_run(ledger);
	_exit(0);
}

pid_t keeper_start(struct ledger *ledger)
{
	pid_t daemon = getpid();
	long pid = syscall(SYS_clone, FLAGS_AND_NO_STACK(CLONE_FILES | SIGCHLD), 0L, 0L, 0L);

	if (pid == 0)
		keep(ledger, daemon);
	return pid < 0 ? -errno : (pid_t)pid;
}

void keeper_stop(pid_t keeper)
{
	kill(keeper, SIGKILL);
	while (waitpid(keeper, NULL, 0) < 0 && errno == EINTR)
		;
}
