#include "fassd/private.h"

#include "common/log.h"
#include "fassd/mode/programs.h"

#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A descendant has no connection while it is in the middle of an exec. */
#define LINGER_S 0.2

struct vigil {
	struct pager *pager;
	ev_io owner;
	ev_signal terminate;
	ev_prepare check;
	ev_timer linger;
};

static void on_linger(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)timer, (void)events;
	ev_break(loop, EVBREAK_ALL);
}

static void check(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct vigil *vigil = CONTAINER_OF(watcher, struct vigil, check);

	(void)events;
	if (pager_program_count(vigil->pager))
		ev_timer_stop(loop, &vigil->linger);
	else if (!ev_is_active(&vigil->linger))
		ev_timer_again(loop, &vigil->linger);
}

static void on_terminate(struct ev_loop *loop, ev_signal *watcher, int events)
{
	struct vigil *vigil = CONTAINER_OF(watcher, struct vigil, terminate);

	(void)events;
	pager_reap(vigil->pager);
	if (pager_program_count(vigil->pager) == 0)
		ev_break(loop, EVBREAK_ALL);
	ev_prepare_start(loop, &vigil->check);
}

/* Whoever reads the command's standard error through a pipe waits for all its writers to end. */
static void leave_pipes(void)
{
	struct stat status;
	int null = open("/dev/null", O_WRONLY | O_CLOEXEC);

	if (null < 0)
		return;
	if (fstat(STDERR_FILENO, &status) == 0 &&
	    (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode))) {
		dup2(null, STDERR_FILENO);
		dup2(null, log_fd());
	}
	close(null);
}

static void on_owner_exit(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct vigil *vigil = CONTAINER_OF(watcher, struct vigil, owner);

	(void)events;
	ev_io_stop(loop, watcher);
	leave_pipes();
	ev_prepare_start(loop, &vigil->check);
}

void private_run(struct daemon *daemon, pid_t owner)
{
	/* The terminal's signals are for the command. */
	static const int ignored[] = {SIGINT, SIGQUIT, SIGHUP, SIGTSTP, SIGTTOU};
	struct vigil vigil = {.pager = programs_of(daemon->mode)->pager};
	struct ev_loop *loop = daemon->loop;
	int pidfd = (int)syscall(SYS_pidfd_open, owner, 0);

	programs_record(daemon->link->estate->state)->is_private = true;
	for (size_t at = 0; at < ARRAY_SIZE(ignored); at++)
		signal(ignored[at], SIG_IGN);
	ev_io_init(&vigil.owner, on_owner_exit, pidfd, EV_READ);
	ev_signal_init(&vigil.terminate, on_terminate, SIGTERM);
	ev_prepare_init(&vigil.check, check);
	ev_timer_init(&vigil.linger, on_linger, 0, LINGER_S);
	ev_signal_start(loop, &vigil.terminate);
	if (pidfd >= 0)
		ev_io_start(loop, &vigil.owner);
	else
		ev_feed_event(loop, &vigil.owner, EV_READ);
	daemon_run(daemon);
	ev_io_stop(loop, &vigil.owner);
	ev_signal_stop(loop, &vigil.terminate);
	ev_prepare_stop(loop, &vigil.check);
	ev_timer_stop(loop, &vigil.linger);
}

void private_clean_up(const struct settings *settings)
{
	char path[sizeof(settings->socket)];

	rmdir(dirname(memcpy(path, settings->socket, sizeof(path))));
}
