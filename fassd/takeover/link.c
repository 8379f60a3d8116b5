#include "fassd/takeover/link.h"

#include "common/log.h"
#include "common/util.h"
#include "common/wire.h"
#include "fassd/kernel/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* A keeper that cannot start must not keep the processor busy. */
#define RETRY_S 0.2

#define SNOOZE_S 0.1
#define ALARM_NS 300000000

static int tell(const struct link *link, enum link_kind kind, uint32_t number, int fd)
{
	return wire_send(link->estate->fds[ESTATE_LINK], &(struct link_message){kind, number},
			 sizeof(struct link_message), &(struct wire_fds){fd >= 0, {fd}},
			 MSG_DONTWAIT);
}

static bool is_shared(const struct link *link)
{
	return link->estate->state->shares_descriptors;
}

static int open_pidfd(pid_t pid)
{
	return (int)syscall(SYS_pidfd_open, pid, 0);
}

bool link_has_descriptor(const struct link *link, int fd)
{
	for (size_t role = 0; role < ESTATE_ROLES; role++)
		if (fd == link->estate->fds[role])
			return true;
	return fd == link->keepers_fds[0] || fd == link->keepers_fds[1] ||
	       fd == link->estate->state->daemon_pidfd;
}

static void follow_keeper(struct link *link)
{
	const pid_t keeper = link->estate->state->keeper_pid;
	/* In a shared table, the keeper's end of the link stays open. */
	const int fd = is_shared(link) ? open_pidfd(keeper) : link->estate->fds[ESTATE_LINK];

	ev_io_set(&link->watcher, fd, EV_READ);
	if (fd >= 0)
		ev_io_start(link->loop, &link->watcher);
	if (is_shared(link) && getppid() != keeper)
		ev_feed_event(link->loop, &link->watcher, EV_READ);
}

/*
 * A new keeper gets only a copy of the table. So the daemon changes nothing more, and waits for
 * that keeper to replace it. This returns only if the keeper has failed.
 */
static void make_way(const struct link *link)
{
	struct estate heirs = *link->estate;

	descriptors_raise_limit();
	heirs.fds[ESTATE_EXIT] = open_pidfd(getpid());
	heirs.fds[ESTATE_VERDICT] = heirs.fds[ESTATE_TRIAL] = -1;

	const pid_t keeper = heirs.fds[ESTATE_EXIT] < 0 ? 0 : estate_spawn_keeper(&heirs);

	while (keeper > 0 && waitpid(keeper, NULL, 0) < 0 && errno == EINTR)
		continue;
	estate_drop(&heirs, ESTATE_EXIT);
	descriptors_leave_room();
}

static void replace_keeper(struct link *link)
{
	struct estate heirs = *link->estate;
	int pair[2];

	if (is_shared(link)) {
		make_way(link);
		return;
	}
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return;
	heirs.fds[ESTATE_LINK] = pair[1];
	estate_spawn_keeper(&heirs);
	close(pair[1]);
	/* If that has failed, this hangs up at once. */
	link->estate->fds[ESTATE_LINK] = pair[0];
	follow_keeper(link);
}

static void on_retry(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct link *link = CONTAINER_OF(timer, struct link, retry);

	(void)events;
	if (link->estate->fds[ESTATE_LINK] >= 0)
		ev_timer_stop(loop, timer);
	else
		replace_keeper(link);
}

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct link *link = CONTAINER_OF(watcher, struct link, watcher);
	struct link_message message;
	const ssize_t got = recv(watcher->fd, &message, sizeof(message), MSG_DONTWAIT);

	(void)events;
	if (got > 0 || (got < 0 && errno == EAGAIN))
		return;
	ev_io_stop(loop, watcher);
	if (is_shared(link) && watcher->fd >= 0)
		close(watcher->fd);
	estate_drop(link->estate, ESTATE_LINK);

	const bool had_started = atomic_exchange(&link->estate->state->keeper_pid, 0);

	/* Such a program does not trust its environment, which is how a keeper gets the estate. */
	if (getauxval(AT_SECURE)) {
		log_warning("the keeper has ended, and with file capabilities no other can start");
		return;
	}
	if (had_started) {
		log_warning("the keeper has ended; starting another");
		on_retry(loop, &link->retry, 0);
	}
	ev_timer_again(loop, &link->retry);
}

static void on_beat(struct ev_loop *loop, ev_timer *timer, int events)
{
	const struct link *link = CONTAINER_OF(timer, struct link, heart);

	(void)loop, (void)events;
	link->estate->state->beats[STATE_MAIN_THREAD]++;
	/* The pager has no other thread. */
	if (is_shared(link))
		link->estate->state->beats[STATE_SERVING_THREAD]++;
}

static void on_snooze(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	timer_settime(CONTAINER_OF(timer, struct link, snooze)->alarm_clock, 0,
		      &(struct itimerspec){.it_value.tv_nsec = ALARM_NS}, NULL);
}

void link_outlast_shutdown(struct link *link)
{
	struct sigevent waking = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGCONT};

	link->estate->state->is_spared = true;
	program_invocation_name[0] = '@';
	if (!ev_is_active(&link->snooze) &&
	    timer_create(CLOCK_MONOTONIC, &waking, &link->alarm_clock) == 0)
		ev_timer_again(link->loop, &link->snooze);
}

static const struct state *held_state;

/* Anybody may send this, as systemd does when it stops the service. */
static void on_continue(int signal)
{
	(void)signal;
	if (held_state->is_held && getppid() == held_state->keeper_pid)
		kill(getpid(), SIGSTOP);
}

void link_start(struct link *link, struct ev_loop *loop)
{
	link->loop = loop;
	ev_init(&link->watcher, on_readable);
	ev_timer_init(&link->retry, on_retry, 0, RETRY_S);
	ev_timer_init(&link->snooze, on_snooze, 0, SNOOZE_S);
	ev_timer_init(&link->heart, on_beat, 0, STATE_BEAT_S);
	ev_timer_again(loop, &link->heart);
	follow_keeper(link);
	if (!is_shared(link))
		return;
	descriptors_leave_room();
	held_state = link->estate->state;
	sigaction(SIGCONT, &(struct sigaction){.sa_handler = on_continue, .sa_flags = SA_RESTART},
		  NULL);
}

void link_stop(struct link *link)
{
	ev_io_stop(link->loop, &link->watcher);
	ev_timer_stop(link->loop, &link->retry);
	ev_timer_stop(link->loop, &link->heart);
	ev_timer_stop(link->loop, &link->snooze);
}

void link_entrust(struct link *link, enum estate_role role, int fd)
{
	if (fd < 0)
		return;
	link->estate->fds[role] = fd;
	tell(link, LINK_KEEP, role, fd);
}

int link_ask_for_chore(struct link *link, uint32_t chore, int fd)
{
	return tell(link, LINK_CHORE, chore, fd);
}

int link_ask_for_restart(struct link *link, struct error *error)
{
	int ends[2];

	if (link->estate->state->is_stopping)
		return error_set(error, -ESHUTDOWN, "the daemon has been told to stop");
	if (pipe2(ends, O_CLOEXEC) < 0)
		return error_set(error, -errno, "the daemon is short of descriptors");

	const int status = tell(link, LINK_RESTART, 0, ends[1]);

	close(ends[1]);
	if (status == 0)
		return ends[0];
	close(ends[0]);
	return error_set(error, status, "the daemon is getting a new keeper; try again");
}
