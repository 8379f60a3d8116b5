#include "fassd/takeover/restart.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/lockdown.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define TRIAL_S 30

static void say(int verdict, const char *text, const char *program)
{
	char line[256];

	fcntl(verdict, F_SETFL, O_NONBLOCK);
	snprintf(line, sizeof(line), "%.128s %s\n", program, text);
	(void)!write(verdict, line, strlen(line));
}

static void fail(struct restart *restart, struct estate *estate, const char *text)
{
	say(estate->fds[ESTATE_VERDICT], text, estate->state->program);
	/* fassctl reads up to this byte, since a trial that hangs keeps the pipe open. */
	(void)!write(estate->fds[ESTATE_VERDICT], "\1", 1);
	estate_drop(estate, ESTATE_VERDICT);
	estate_drop(estate, ESTATE_TRIAL);
	restart->latest_ns = 0;
}

bool restart_begin(struct restart *restart, struct estate *estate, int verdict)
{
	int pair[2];

	if (estate->fds[ESTATE_VERDICT] >= 0) {
		say(verdict, "is being restarted already", "fassd");
		return false;
	}
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return false;
	estate->fds[ESTATE_VERDICT] = fcntl(verdict, F_DUPFD_CLOEXEC, 0);
	estate->fds[ESTATE_TRIAL] = pair[0];
	restart->trial_end = pair[1];
	restart->latest_ns = clock_ns() + TRIAL_S * UINT64_C(1000000000);
	return true;
}

/* It is not given the devices, since it may be any program, and may never end. */
void restart_become_trial(const struct restart *restart, struct estate *estate)
{
	sigset_t none;

	dup2(estate->fds[ESTATE_VERDICT], STDERR_FILENO);
	for (enum estate_role role = ESTATE_FILE + 1; role < ESTATE_ROLES; role++)
		estate_drop(estate, role);
	estate->fds[ESTATE_TRIAL] = restart->trial_end;
	lockdown_io_flusher(false);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	alarm(2 * TRIAL_S);

	const int status = estate_exec(estate, ESTATE_FOR_TRIAL, estate->state->program);

	fprintf(stderr, "cannot run %s: %s\n", estate->state->program, strerror(-status));
	_exit(EXIT_FAILURE);
}

void restart_note_fork(struct restart *restart)
{
	if (restart->trial_end)
		close(restart->trial_end);
	restart->trial_end = 0;
}

void restart_pass_trial(const struct estate *estate)
{
	char byte = 0;

	close(STDERR_FILENO);
	send(estate->fds[ESTATE_TRIAL], &byte, 1, MSG_NOSIGNAL);
	recv(estate->fds[ESTATE_TRIAL], &byte, 1, 0);
}

/* exec copies a shared table, so the daemon must change it no more. Returns its pid, or 0. */
static pid_t hold_daemon(struct state *state)
{
	const pid_t daemon = state->shares_descriptors ? state->daemon_pid : 0;

	state->is_held = daemon > 0;
	if (daemon > 0 && kill(daemon, SIGSTOP) == 0)
		waitid(P_PID, (id_t)daemon, &(siginfo_t){0}, WSTOPPED | WEXITED | WNOWAIT);
	return daemon;
}

void restart_hear_trial(struct restart *restart, struct estate *estate)
{
	char byte;

	if (recv(estate->fds[ESTATE_TRIAL], &byte, 1, MSG_DONTWAIT) == 1) {
		const pid_t held = hold_daemon(estate->state);

		estate_exec(estate, ESTATE_FOR_KEEPER, estate->state->program);
		estate->state->is_held = false;
		if (held)
			kill(held, SIGCONT);
	}
	fail(restart, estate, "cannot take over");
}

void restart_check_time(struct restart *restart, struct estate *estate)
{
	if (restart->latest_ns && clock_ns() >= restart->latest_ns)
		fail(restart, estate, "has not started in time");
}

bool restart_arrive(struct restart *restart, struct estate *estate)
{
	restart->is_due = estate->fds[ESTATE_VERDICT] >= 0;
	estate_drop(estate, ESTATE_TRIAL);
	return restart->is_due;
}

void restart_apply_settings(const struct restart *restart, struct state *state)
{
	if (restart->is_due)
		state_set_settings(state, state->settings[STATE_PROPOSAL]);
}

void restart_succeed(struct restart *restart, struct estate *estate)
{
	if (!restart->is_due)
		return;
	restart->is_due = false;
	fcntl(estate->fds[ESTATE_VERDICT], F_SETFL, O_NONBLOCK);
	(void)!write(estate->fds[ESTATE_VERDICT], "", 1);
	estate_drop(estate, ESTATE_VERDICT);
}
