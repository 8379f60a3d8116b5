#include "fassd/daemon.h"

#include "common/log.h"
#include "fassd/base/entropy.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/listener.h"
#include "fassd/variant.h"

#include <errno.h>
#include <grp.h>
#include <signal.h>
#include <string.h>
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
	/* A successor has these blocked. libev reaps by the first. */
	if (how == SIG_UNBLOCK) {
		sigaddset(&signals, SIGCHLD);
		sigaddset(&signals, SIGABRT);
	}
	sigprocmask(how, &signals, NULL);
}

int daemon_find_group(const struct settings *settings, gid_t *gid, struct error *error)
{
	const char *name = settings->socket_group;
	const struct group *group = *name ? getgrnam(name) : NULL;

	*gid = group ? group->gr_gid : (gid_t)-1;
	if (group || !*name || strcmp(name, SETTINGS_DEFAULT_GROUP) == 0)
		return 0;
	return error_set(error, -ENOENT, "socket-group: there is no group named %s", name);
}

static bool is_successor(const struct daemon *daemon)
{
	return daemon->link->is_successor;
}

static int prepare_process(struct daemon *daemon, struct error *error)
{
	sigset_t none;

	sigemptyset(&none);
	if (!is_successor(daemon))
		sigprocmask(SIG_SETMASK, &none, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGTERM, SIG_DFL);

	/* This comes first, while SIGTERM still ends the process and there is nothing to undo. */
	int status = entropy_await(error);

	if (status < 0)
		return status;
	mask_signals(SIG_BLOCK);
	signal(SIGXFSZ, SIG_IGN);
	call_timeout_install();
	daemon->loop = ev_default_loop(EVBACKEND_EPOLL | EVFLAG_NOENV);
	if (!daemon->loop)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	link_start(daemon->link, daemon->loop);
	return 0;
}

static int inherit_socket(struct daemon *daemon)
{
	daemon->socket_inode = (ino_t)daemon->link->estate->state->socket_inode;
	return daemon->link->estate->fds[ESTATE_LISTENER];
}

/* With its socket, the keeper has all that a successor needs. */
static void entrust_socket(const struct daemon *daemon)
{
	struct state *state = daemon->link->estate->state;

	link_entrust(daemon->link, ESTATE_LISTENER, daemon->listener);
	state->socket_inode = daemon->socket_inode;
	state->started_ns = clock_ns();
	state->phase = STATE_SERVING;
}

static int open_socket(struct daemon *daemon, gid_t group, struct error *error)
{
	struct mode *mode = daemon->mode;

	daemon->listener = is_successor(daemon) ? inherit_socket(daemon)
						: listener_open(daemon->socket_path, group,
								&daemon->socket_inode, error);
	if (daemon->listener < 0)
		return daemon->listener;
	if (!is_successor(daemon))
		entrust_socket(daemon);

	const struct report_sources sources = {mode, daemon->link->estate->state->started_ns,
					       daemon->socket_path};

	server_start(&daemon->server, daemon->loop, &sources, daemon->listener);
	/* Without the timerfd that this brings, libev wakes each minute to check the clock. */
	ev_periodic_init(&daemon->far_future, never, 1e11, 0, NULL);
	ev_periodic_start(daemon->loop, &daemon->far_future);
	return 0;
}

int daemon_open(struct daemon *daemon, const struct settings *settings, struct link *link,
		struct error *error)
{
	const struct mode_ops *ops = variant_mode(settings->mode);
	gid_t socket_group = (gid_t)-1;
	int status = 0;

	*daemon = (struct daemon){.link = link, .listener = -1, .socket_path = settings->socket};
	if (!is_successor(daemon))
		status = listener_check(settings->socket, error)
				 ?: daemon_find_group(settings, &socket_group, error);
	else if (ops->prepare)
		status = ops->prepare(link, error);
	if (status == 0)
		status = prepare_process(daemon, error);
	if (status == 0)
		status = ops->open(daemon->loop, settings, link, &daemon->mode, error);
	return status ?: open_socket(daemon, socket_group, error);
}

static void announce_takeover(struct state *state)
{
	static const char *const causes[] = {[STATE_DIED] = "had died",
					     [STATE_STALLED] = "had stalled",
					     [STATE_ORPHANED] = "had lost its keeper"};

	state->takeovers++;
	*state->failure = 0;
	if (state->cause < ARRAY_SIZE(causes) && causes[state->cause])
		log_warning("the daemon %s; pid %d has taken over, with every page",
			    causes[state->cause], getpid());
	else
		log_info("restarted: fassd " FASS_VERSION " has taken over, as pid %d", getpid());
}

void daemon_run(struct daemon *daemon)
{
	struct state *state = daemon->link->estate->state;

	if (is_successor(daemon))
		announce_takeover(state);
	state->serving_pid = getpid();
	if (state->is_stopping)
		kill(getpid(), SIGTERM);
	mask_signals(SIG_UNBLOCK);
	ev_run(daemon->loop, 0);
	mask_signals(SIG_BLOCK);
}

int daemon_close(struct daemon *daemon)
{
	int status = 0;

	daemon->link->estate->state->phase = STATE_CLOSING;
	if (daemon->listener >= 0) {
		listener_remove(daemon->socket_path, daemon->socket_inode);
		server_stop(&daemon->server);
		close(daemon->listener);
	}
	if (daemon->mode)
		status = daemon->mode->ops->close(daemon->mode);
	if (daemon->loop) {
		link_stop(daemon->link);
		ev_loop_destroy(daemon->loop);
	}
	return status;
}
