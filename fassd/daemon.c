#include "fassd/daemon.h"

#include "fassd/base/entropy.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/listener.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/variant.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

static void never(struct ev_loop *loop, ev_periodic *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

/* Once the socket has appeared, these must wait for their handlers. */
static void mask_signals(int how)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	sigprocmask(how, &signals, NULL);
}

static int prepare_process(struct daemon *daemon, struct error *error)
{
	sigset_t none;

	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGTERM, SIG_DFL);

	/* This comes first, while SIGTERM still ends the process and there is nothing to undo. */
	int status = entropy_await(error);

	if (status < 0)
		return status;
	mask_signals(SIG_BLOCK);
	signal(SIGXFSZ, SIG_IGN);
	lockdown_process();
	descriptors_raise_limit();
	call_timeout_install();
	daemon->loop = ev_default_loop(EVBACKEND_EPOLL | EVFLAG_NOENV);
	if (!daemon->loop)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	return 0;
}

static int open_socket(struct daemon *daemon, gid_t group, struct error *error)
{
	struct mode *mode = daemon->mode;
	const struct report_sources sources = {mode, clock_ns(), daemon->socket_path};

	daemon->listener = listener_open(daemon->socket_path, group, &daemon->socket_inode, error);
	if (daemon->listener < 0)
		return daemon->listener;
	if (mode->ops->note_socket)
		mode->ops->note_socket(mode, daemon->socket_path, daemon->socket_inode);
	server_start(&daemon->server, daemon->loop, &sources, daemon->listener);
	/* Without the timerfd that this brings, libev wakes each minute to check the clock. */
	ev_periodic_init(&daemon->far_future, never, 1e11, 0, NULL);
	ev_periodic_start(daemon->loop, &daemon->far_future);
	return 0;
}

int daemon_open(struct daemon *daemon, const struct settings *settings, gid_t socket_group,
		struct error *error)
{
	const struct mode_ops *ops = variant_mode(settings->mode);
	int status = listener_check(settings->socket, error);

	*daemon = (struct daemon){.listener = -1, .socket_path = settings->socket};
	if (status == 0)
		status = prepare_process(daemon, error);
	if (status == 0)
		status = ops->open(daemon->loop, settings, &daemon->mode, error);
	return status ?: open_socket(daemon, socket_group, error);
}

void daemon_run(struct daemon *daemon)
{
	mask_signals(SIG_UNBLOCK);
	ev_run(daemon->loop, 0);
	mask_signals(SIG_BLOCK);
}

int daemon_close(struct daemon *daemon)
{
	int status = 0;

	if (daemon->listener >= 0) {
		listener_remove(daemon->socket_path, daemon->socket_inode);
		server_stop(&daemon->server);
		close(daemon->listener);
	}
	if (daemon->mode)
		status = daemon->mode->ops->close(daemon->mode);
	if (daemon->loop)
		ev_loop_destroy(daemon->loop);
	return status;
}
