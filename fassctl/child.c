#include "fassctl/child.h"

#include "fassctl/command.h"
#include "fassctl/output.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

void child_prepare(struct child_inheritance *inheritance)
{
	/* An ignored SIGCHLD would throw exit statuses away. */
	sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &inheritance->on_child);
	prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
}

int child_refuse(const char *name, int cause)
{
	bool searched = cause == ENOENT && !strchr(name, '/');

	output_error("%s: %s", name, searched ? "command not found" : strerror(cause));
	return cause == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
}

void child_exec(char **argv)
{
	execvp(argv[0], argv);
	_exit(child_refuse(argv[0], errno));
}

/* Lets a signal that is blocked take its default action on this process. */
static void suffer(int number)
{
	sigset_t one;

	sigemptyset(&one);
	sigaddset(&one, number);
	signal(number, SIG_DFL);
	kill(getpid(), number);
	sigprocmask(SIG_UNBLOCK, &one, NULL);
	sigprocmask(SIG_BLOCK, &one, NULL);
}

static bool is_job_stop(int number)
{
	return number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
}

/* A terminal signals the whole process group, but tells only the session's leader of a hang-up. */
static bool has_reached_child(const siginfo_t *info, pid_t child)
{
	int number = info->si_signo;

	if (info->si_code != SI_KERNEL)
		return info->si_pid == child;
	if (number == SIGHUP || number == SIGCONT)
		return getsid(0) != getpid() && getpgid(child) == getpgrp();
	return number != SIGALRM && getpgid(child) == getpgrp();
}

static void forward(const siginfo_t *info, pid_t child)
{
	if (info->si_code == SI_QUEUE)
		sigqueue(child, info->si_signo, info->si_value);
	else if (!has_reached_child(info, child))
		kill(child, info->si_signo);
}

/*
 * The shell must see its job stop. A SIGSTOP that someone else aimed at the child is not copied,
 * because their SIGCONT would not reach us.
 */
static void copy_stop(int number, bool stop_was_asked)
{
	sigset_t pending;

	sigpending(&pending);
	if ((is_job_stop(number) || stop_was_asked) && !sigismember(&pending, SIGCONT))
		suffer(number);
}

static int supervise(pid_t child, const sigset_t *all)
{
	bool stop_was_asked = false;

	for (;;) {
		siginfo_t info;
		int status;
		pid_t pid;

		if (sigwaitinfo(all, &info) < 0)
			continue;
		if (info.si_signo != SIGCHLD) {
			if (is_job_stop(info.si_signo) || info.si_signo == SIGCONT)
				stop_was_asked = info.si_signo != SIGCONT;
			forward(&info, child);
			continue;
		}
		while ((pid = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0) {
			if (pid == child && !WIFSTOPPED(status))
				return status;
			if (pid == child)
				copy_stop(WSTOPSIG(status), stop_was_asked);
		}
	}
}

int child_run(char **argv, const struct child_inheritance *inheritance)
{
	pid_t parent = getpid();
	sigset_t inherited;
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &inherited);

	pid_t child = fork();

	if (child != 0)
		return child < 0 ? -errno : supervise(child, &all);

	/* This is how SIGKILL passes through. */
	prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
	if (getppid() != parent)
		_exit(EXIT_RUN_FAILED);
	sigaction(SIGCHLD, &inheritance->on_child, NULL);
	sigprocmask(SIG_SETMASK, &inherited, NULL);
	child_exec(argv);
}

bool child_any_left(pid_t except_session)
{
	DIR *processes = opendir("/proc");
	const struct dirent *entry;
	bool found = false;

	if (!processes)
		return true;
	/* A child that has ended may have left us orphans that the listing has already passed. */
	while (!found && (entry = readdir(processes))) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid <= 0 || getsid(pid) == except_session)
			continue;

		pid_t ended = waitpid(pid, NULL, WNOHANG);

		found = ended == 0;
		if (ended > 0)
			rewinddir(processes);
	}
	closedir(processes);
	return found;
}

int child_pass_on(int status)
{
	if (!WIFSIGNALED(status))
		return WEXITSTATUS(status);
	/* A core of ours would overwrite the program's. */
	prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
	suffer(WTERMSIG(status));
	return 128 + WTERMSIG(status);
}
