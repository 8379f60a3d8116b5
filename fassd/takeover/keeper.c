#include "fassd/takeover/keeper.h"

#include "common/log.h"
#include "common/thread.h"
#include "common/util.h"
#include "common/wire.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/takeover/restart.h"
#include "fassd/takeover/urgency.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/*
 * A stall is counted in looks, so that time in which the keeper was frozen too does not count. A
 * thread may be waiting for memory, which a successor would lack too. The main one often does so
 * until the OOM killer has come.
 */
#define LOOK_MS (STATE_BEAT_S * 1000)
#define MOST_LOOKS 4
#define MOST_PATIENT_LOOKS 30

/* During a takeover. As in reserve.c, a real-time successor may be starved by one that spins. */
#define TICK_MS 10
#define STARVED_TICKS 50

/*
 * The keeper gives up when this many daemons in a row, for this long, have neither answered anybody
 * nor served for a while. Halfway there it pauses, as the cause may pass.
 */
#define MOST_DEATHS 16
#define DYING_MS 20000
#define WHILE_MS 250
#define PAUSE_US 100000

struct keeper {
	struct estate *estate;
	struct state *state;
	const struct keeper_hooks *hooks;
	struct urgency urgency;
	int signals;
	bool is_recovering; /* until a successor serves */
	bool is_killing;    /* until one is started */
	unsigned ticks;	    /* of the takeover */
	uint32_t beats[2];
	unsigned looks[2];	 /* since those have changed */
	uint32_t first_beats[2]; /* when the daemon came to serve */
	pid_t predecessor;	 /* if it came to serve, else 0 */
	pid_t stalled;		 /* the last daemon that was killed for that */
	unsigned deaths;
	uint64_t dying_ms;	   /* when the first of them was */
	uint32_t answers;	   /* at the last death */
	uint64_t served_ms;	   /* since when the daemon serves, or UINT64_MAX */
	pid_t chores[LINK_CHORES]; /* one of each kind at a time */
	struct restart restart;
};

/* The keeper must not wait for memory: nobody would be left to lend it any. */
static pid_t fork_urgently(struct keeper *keeper)
{
	urgency_prepare_fork(&keeper->urgency);

	const pid_t child = fork();

	if (child == 0) {
		lockdown_memory();
		urgency_close(&keeper->urgency);
		close(keeper->signals);
	} else if (!keeper->is_recovering) {
		urgency_end(&keeper->urgency);
	}
	return child;
}

static _Noreturn void become_daemon(struct keeper *keeper, struct link *link, int socket)
{
	keeper->estate->fds[ESTATE_LINK] = socket;
	keeper->state->daemon_pid = getpid();
	/* What kills the keeper by its name or its process group must not reach the daemon too. */
	prctl(PR_SET_NAME, "fass-daemon");
	exit(keeper->hooks->serve(keeper->hooks->context, link));
}

static pid_t fork_with_copies(struct keeper *keeper, int socket)
{
	int ends[2] = {-1, -1};
	const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork_urgently(keeper) : -1;

	keeper->estate->fds[ESTATE_EXIT] = ends[0];
	if (child == 0) {
		estate_drop(keeper->estate, ESTATE_LINK);
		estate_drop(keeper->estate, ESTATE_VERDICT);
		estate_drop(keeper->estate, ESTATE_TRIAL);
		setsid();
		become_daemon(
			keeper,
			&(struct link){keeper->estate, keeper->is_recovering, .exit_fd = ends[1]},
			socket);
	}
	close(socket);
	close(ends[1]);
	return child;
}

static pid_t fork_sharing(struct keeper *keeper, int socket)
{
	struct link link = {keeper->estate, keeper->is_recovering, -1,
			    .keepers_fds = {keeper->estate->fds[ESTATE_LINK], keeper->signals}};
	const pid_t child = descriptors_fork_sharing(&keeper->state->daemon_pidfd);

	if (child == 0) {
		/* It stays in the session, by which `fassctl run` knows it. */
		setpgid(0, 0);
		signal(SIGTTOU, SIG_IGN);
		/* For a keeper that dies while it holds the daemon still. */
		prctl(PR_SET_PDEATHSIG, SIGCONT);
		become_daemon(keeper, &link, socket);
	}
	if (child > 0)
		keeper->estate->fds[ESTATE_EXIT] = keeper->state->daemon_pidfd;
	else
		close(socket);
	return child;
}

/* If that fails, ESTATE_EXIT is missing or has hung up, as after a death. */
static void start_daemon(struct keeper *keeper)
{
	int pair[2];

	estate_drop(keeper->estate, ESTATE_LINK);
	estate_drop(keeper->estate, ESTATE_EXIT);
	keeper->predecessor = keeper->state->serving_pid;
	keeper->state->daemon_pid = keeper->state->serving_pid = 0;
	keeper->state->is_held = false;
	keeper->is_killing = false;
	keeper->served_ms = keeper->is_recovering ? UINT64_MAX : 0;
	keeper->ticks = 0;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return;
	keeper->estate->fds[ESTATE_LINK] = pair[0];

	const pid_t child = (keeper->state->shares_descriptors ? fork_sharing
							       : fork_with_copies)(keeper, pair[1]);

	if (child > 0)
		keeper->state->daemon_pid = child;
	if (child > 0 && keeper->is_recovering)
		urgency_rank(&keeper->urgency, child, true);
}

static bool has_daemon(const struct keeper *keeper)
{
	struct pollfd end = {keeper->estate->fds[ESTATE_EXIT], POLLIN, 0};

	return end.fd >= 0 && poll(&end, 1, 0) <= 0;
}

/* Until it has ended, its pid is nobody else's. */
static void signal_daemon(const struct keeper *keeper, int signal)
{
	if (keeper->state->daemon_pid > 0 && has_daemon(keeper))
		kill(keeper->state->daemon_pid, signal);
}

static void begin_takeover(struct keeper *keeper, enum state_cause cause)
{
	if (!keeper->is_recovering || cause != STATE_DIED)
		keeper->state->cause = cause;
	keeper->is_recovering = true;
	keeper->is_killing = true;
	keeper->ticks = 0;
	urgency_begin(&keeper->urgency);
	signal_daemon(keeper, SIGKILL);
}

/* The dying daemon may be waiting for memory, or its successor. */
static void help_takeover(struct keeper *keeper)
{
	if (keeper->state->serving_pid && !keeper->is_killing) {
		keeper->is_recovering = false;
		keeper->served_ms = clock_ms();
		for (size_t thread = 0; thread < ARRAY_SIZE(keeper->beats); thread++) {
			keeper->looks[thread] = 0;
			keeper->first_beats[thread] = keeper->state->beats[thread];
		}
		urgency_end(&keeper->urgency);
		restart_succeed(&keeper->restart, keeper->estate);
		return;
	}
	urgency_lend(&keeper->urgency);
	if (keeper->hooks->is_urgent)
		signal_daemon(keeper, THREAD_NUDGE);
	if (++keeper->ticks == STARVED_TICKS && has_daemon(keeper))
		urgency_rank(&keeper->urgency, keeper->state->daemon_pid, false);
	/* A large state on a slow board may need longer than the last try was given. */
	if (keeper->ticks ==
	    MOST_LOOKS * LOOK_MS / TICK_MS * (1U + MIN(keeper->deaths, MOST_LOOKS)))
		begin_takeover(keeper, STATE_STALLED);
}

static void look_for_stall(struct keeper *keeper)
{
	const bool has_memory = !urgency_memory_is_spent(&keeper->urgency);
	bool has_stalled = false;

	for (size_t thread = 0; thread < ARRAY_SIZE(keeper->beats); thread++) {
		const uint32_t beats = keeper->state->beats[thread];
		const bool is_due = thread == STATE_SERVING_THREAD && has_memory;

		if (beats != keeper->beats[thread] || keeper->state->phase != STATE_SERVING)
			keeper->looks[thread] = 0;
		keeper->beats[thread] = beats;
		if (keeper->looks[thread]++ < (is_due ? MOST_LOOKS : MOST_PATIENT_LOOKS))
			continue;
		has_stalled = true;
		/* A daemon that hangs from its start has not served for a while. */
		if (beats == keeper->first_beats[thread])
			keeper->served_ms = UINT64_MAX;
	}
	if (has_stalled) {
		keeper->stalled = keeper->state->daemon_pid;
		begin_takeover(keeper, STATE_STALLED);
	}
}

static void start_chore(struct keeper *keeper, uint32_t chore, int fd)
{
	/* With memory short it would only add to the need. The daemon asks again. */
	if (keeper->chores[chore] || urgency_memory_is_short(&keeper->urgency))
		return;

	const pid_t child = fork_urgently(keeper);

	keeper->chores[chore] = MAX(child, 0);
	if (child != 0)
		return;
	for (enum estate_role role = 0; role < ESTATE_ROLES; role++)
		estate_drop(keeper->estate, role);
	keeper->hooks->do_chore(keeper->hooks->context, chore, fd);
	_exit(EXIT_SUCCESS);
}

/* Returns whether there was a message. */
static bool read_link(struct keeper *keeper)
{
	struct estate *estate = keeper->estate;
	struct link_message message;
	struct wire_fds got;
	const int status = wire_receive(estate->fds[ESTATE_LINK], &message, sizeof(message), &got,
					NULL, MSG_DONTWAIT);
	const int fd = got.count ? got.fd[0] : -1;

	if (status == -ECONNRESET)
		estate_drop(estate, ESTATE_LINK);
	if (status < 0)
		return false;
	if (message.kind == LINK_KEEP && message.number < ESTATE_ROLES) {
		estate->fds[message.number] = fd;
		return true;
	}
	if (message.kind == LINK_CHORE)
		start_chore(keeper, message.number % LINK_CHORES, fd);
	else if (restart_begin(&keeper->restart, estate, fd) && fork_urgently(keeper) == 0)
		restart_become_trial(&keeper->restart, estate);
	restart_note_fork(&keeper->restart);
	wire_close_fds(&got);
	return true;
}

static void reap(struct keeper *keeper)
{
	int status;

	for (pid_t child; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
		for (size_t chore = 0; chore < LINK_CHORES; chore++)
			if (keeper->chores[chore] == child)
				keeper->chores[chore] = 0;
		/* A daemon that served until somebody killed it has shown that the state is sound.
		 */
		if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL &&
		    child != keeper->stalled &&
		    (child == keeper->state->serving_pid || child == keeper->predecessor))
			keeper->deaths = 0;
		if (WIFSIGNALED(status) && child == keeper->state->daemon_pid &&
		    keeper->state->phase == STATE_STARTING && !keeper->state->is_stopping)
			log_error("the daemon has died at its start: %s",
				  strsignal(WTERMSIG(status)));
		/* A sanitizer may fail it on its way out. */
		if (WIFEXITED(status) && WEXITSTATUS(status) &&
		    child == keeper->state->daemon_pid && keeper->state->phase == STATE_CLOSING)
			keeper->state->exit_status = WEXITSTATUS(status);
	}
}

static void read_signal(struct keeper *keeper)
{
	struct signalfd_siginfo signal = {0};

	(void)!read(keeper->signals, &signal, sizeof(signal));
	if (signal.ssi_signo == SIGTERM || signal.ssi_signo == SIGINT)
		keeper->state->is_stopping = true;
	if (signal.ssi_signo != SIGCHLD)
		signal_daemon(keeper, (int)signal.ssi_signo);
	reap(keeper);
}

/* Returns when the daemon has stopped changing the state. */
static void watch(struct keeper *keeper)
{
	const int *fds = keeper->estate->fds;

	for (uint64_t last_ms = clock_ms(); has_daemon(keeper);) {
		const uint64_t period_ms = keeper->is_recovering ? TICK_MS : LOOK_MS;
		const uint64_t passed_ms = clock_ms() - last_ms;
		struct pollfd events[] = {
			{fds[ESTATE_EXIT], POLLIN, 0},
			{fds[ESTATE_LINK], POLLIN, 0},
			{keeper->signals, POLLIN, 0},
			{keeper->is_recovering ? -1 : fds[ESTATE_TRIAL], POLLIN, 0}};

		if (passed_ms >= period_ms) {
			last_ms += passed_ms;
			(keeper->is_recovering ? help_takeover : look_for_stall)(keeper);
			restart_check_time(&keeper->restart, keeper->estate);
			continue;
		}
		poll(events, ARRAY_SIZE(events), (int)(period_ms - passed_ms));
		if (keeper->state->is_spared)
			program_invocation_name[0] = '@';
		if (events[1].revents)
			read_link(keeper);
		if (events[2].revents)
			read_signal(keeper);
		if (events[3].revents && !events[0].revents)
			restart_hear_trial(&keeper->restart, keeper->estate);
	}
	while (read_link(keeper))
		continue;
}

static bool deserves_successor(struct keeper *keeper)
{
	const bool is_innocent =
		keeper->state->answers != keeper->answers ||
		(keeper->served_ms != UINT64_MAX && clock_ms() - keeper->served_ms >= WHILE_MS);

	keeper->answers = keeper->state->answers;
	keeper->deaths = is_innocent ? 0 : keeper->deaths + 1;
	if (keeper->deaths == 1)
		keeper->dying_ms = clock_ms();
	return keeper->state->phase == STATE_SERVING && !keeper->state->is_broken &&
	       (keeper->deaths < MOST_DEATHS || clock_ms() - keeper->dying_ms < DYING_MS);
}

static void replace_daemon(struct keeper *keeper)
{
	begin_takeover(keeper, STATE_DIED);
	urgency_inherit(&keeper->urgency);
	if (keeper->deaths > MOST_DEATHS / 2)
		usleep(PAUSE_US);
	restart_apply_settings(&keeper->restart, keeper->state);
	start_daemon(keeper);
}

static int finish(struct keeper *keeper)
{
	const struct state *state = keeper->state;
	struct pollfd end = {.fd = keeper->estate->fds[ESTATE_LINK]};

	urgency_rank(&keeper->urgency, 0, false);
	if (state->phase == STATE_CLOSING && end.fd >= 0 && !state->shares_descriptors)
		poll(&end, 1, -1);
	urgency_inherit(&keeper->urgency);
	urgency_end(&keeper->urgency);
	keeper->hooks->clean_up(keeper->hooks->context);
	if (state->phase == STATE_SERVING)
		log_error("no daemon can take over: %.*s", (int)sizeof(state->failure),
			  *state->failure ? state->failure : "each one dies or hangs");
	if (state->daemon_pid > 0)
		waitid(P_PID, (id_t)state->daemon_pid, &(siginfo_t){0}, WEXITED | WNOWAIT);
	reap(keeper);
	return state->phase == STATE_STARTING && state->is_stopping ? EXIT_SUCCESS
								    : state->exit_status;
}

static void on_nudge(int signal)
{
	(void)signal;
}

static int take_signals(void)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGCHLD);
	/* After a bare clone(), musl's abort() hits the parent, which passes it on. */
	sigaddset(&signals, SIGABRT);
	sigprocmask(SIG_SETMASK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	/* The successor inherits this, so that a nudge ends its sleep in reclaim. */
	sigaction(THREAD_NUDGE, &(struct sigaction){.sa_handler = on_nudge, .sa_flags = SA_RESTART},
		  NULL);
	return signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
}

int keeper_run(struct estate *estate, const struct keeper_hooks *hooks)
{
	struct keeper keeper = {estate, estate->state, hooks, .signals = take_signals()};
	const bool is_first = estate->fds[ESTATE_EXIT] < 0;

	prctl(PR_SET_NAME, "fassd");
	lockdown_process();
	descriptors_raise_limit();
	urgency_open(&keeper.urgency, keeper.state->owed_kib, hooks->is_urgent);
	if (is_first) {
		keeper.state->keeper_pid = getpid();
		start_daemon(&keeper);
	}
	hooks->lock(hooks->context);
	keeper.state->keeper_pid = getpid();
	if (restart_arrive(&keeper.restart, estate))
		begin_takeover(&keeper, STATE_RESTARTED);
	else if (!is_first && keeper.state->shares_descriptors)
		begin_takeover(&keeper, STATE_ORPHANED);
	for (watch(&keeper); deserves_successor(&keeper); watch(&keeper))
		replace_daemon(&keeper);
	return finish(&keeper);
}
