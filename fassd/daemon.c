#include "fassd/daemon.h"

#include "common/log.h"
#include "fassd/keeper/keeper.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/listener.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/mappings.h"
#include "fassd/kernel/tripwire.h"
#include "fassd/kernel/uffd.h"
#include "fassd/store/entropy.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static void on_progress(void *context)
{
	struct daemon *daemon = context;

	if (daemon->pager)
		pager_progress(daemon->pager);
}

static void on_drafted(void *context)
{
	struct daemon *daemon = context;

	ev_async_send(daemon->loop, &daemon->waker);
}

/* The pager looks for ready drafts whenever the loop has woken. */
static void on_waker(struct ev_loop *loop, ev_async *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

static void on_chip(struct ev_loop *loop, ev_io *watcher, int events)
{
	(void)loop, (void)events;
	store_run(CONTAINER_OF(watcher, struct daemon, chip_watcher)->store);
}

static void on_store_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	store_run(CONTAINER_OF(timer, struct daemon, store_timer)->store);
}

/* Runs after the pager's own work before the loop sleeps. */
static void plan_store(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct daemon *daemon = CONTAINER_OF(watcher, struct daemon, store_planner);
	ev_timer *timer = &daemon->store_timer;
	uint32_t timeout_s = store_timeout_s(daemon->store);

	(void)events;
	if (timeout_s && ev_is_active(timer) && ev_timer_remaining(loop, timer) <= timeout_s)
		return;
	ev_timer_stop(loop, timer);
	ev_timer_set(timer, timeout_s, 0);
	if (timeout_s)
		ev_timer_start(loop, timer);
}

static void on_keeper_exit(struct ev_loop *loop, ev_child *watcher, int events);

static int start_keeper(struct daemon *daemon)
{
	daemon->keeper = keeper_start(daemon->ledger);
	if (daemon->keeper < 0)
		return daemon->keeper;
	ev_child_init(&daemon->keeper_watcher, on_keeper_exit, daemon->keeper, 0);
	ev_child_start(daemon->loop, &daemon->keeper_watcher);
	return 0;
}

static void on_keeper_exit(struct ev_loop *loop, ev_child *watcher, int events)
{
	struct daemon *daemon = CONTAINER_OF(watcher, struct daemon, keeper_watcher);

	(void)events;
	ev_child_stop(loop, watcher);
	if (start_keeper(daemon) == 0)
		log_warning("the keeper has died, and a new one is started");
	else
		log_error("the keeper has died, and no new one starts: %s",
			  strerror(-daemon->keeper));
}

static void never(struct ev_loop *loop, ev_periodic *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

static void start_watchers(struct daemon *daemon)
{
	ev_io_init(&daemon->chip_watcher, on_chip, nand_fd(daemon->nand), EV_READ);
	ev_io_start(daemon->loop, &daemon->chip_watcher);
	ev_async_init(&daemon->waker, on_waker);
	ev_async_start(daemon->loop, &daemon->waker);
	ev_timer_init(&daemon->store_timer, on_store_timer, 0, 0);
	ev_prepare_init(&daemon->store_planner, plan_store);
	ev_prepare_start(daemon->loop, &daemon->store_planner);
	/* Without the timerfd that this brings, libev wakes each minute to check the clock. */
	ev_periodic_init(&daemon->far_future, never, 1e11, 0, NULL);
	ev_periodic_start(daemon->loop, &daemon->far_future);
}

static struct pager_config pager_config_of(const struct settings *settings)
{
	return (struct pager_config){
		.evict = settings->evict,
		.budget_bytes = settings->budget_bytes,
		.pool_percent = settings->pool_percent,
		.readahead = settings->readahead,
	};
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
	if (!lockdown_memory())
		log_warning("may not lock its memory, so kernel swap could stall it or expose its "
			    "key; grant CAP_IPC_LOCK");
	descriptors_raise_limit();
	tripwire_install();
	daemon->loop = ev_default_loop(EVBACKEND_EPOLL | EVFLAG_NOENV);
	daemon->ledger = ledger_new();
	if (!daemon->loop || !daemon->ledger)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	/* Now, while there is little memory for it to inherit. */
	if (start_keeper(daemon) < 0)
		return error_set(error, daemon->keeper, "cannot start the keeper process: %s",
				 strerror(-daemon->keeper));
	return 0;
}

static int open_socket(struct daemon *daemon, const struct settings *settings, gid_t group,
		       struct error *error)
{
	struct ledger *ledger = daemon->ledger;
	struct services services = {
		.sources = {daemon->nand, daemon->store, daemon->pager, clock_ns()},
		.evict = settings->evict,
		.device = daemon->device = uffd_open_device(),
	};

	memcpy(ledger->socket_path, settings->socket, sizeof(ledger->socket_path));
	daemon->listener = listener_open(settings->socket, group, &ledger->socket_inode, error);
	if (daemon->listener < 0)
		return daemon->listener;
	server_start(&daemon->server, daemon->loop, &services, daemon->listener);
	start_watchers(daemon);
	return 0;
}

static bool has_second_core(void)
{
	cpu_set_t cores;

	return sched_getaffinity(0, sizeof(cores), &cores) == 0 && CPU_COUNT(&cores) > 1;
}

int daemon_open(struct daemon *daemon, const struct settings *settings, gid_t socket_group,
		struct error *error)
{
	const struct store_hooks hooks = {
		.context = daemon,
		.progress = on_progress,
		.drafted = has_second_core() ? on_drafted : NULL,
	};
	const struct pager_config config = pager_config_of(settings);
	int status;

	*daemon = (struct daemon){.listener = -1, .device = -1};
	status = uffd_check(settings->evict, error);
	if (status == 0)
		status = mappings_check(0, error);
	if (status == 0)
		status = listener_check(settings->socket, error);
	if (status == 0)
		status = prepare_process(daemon, error);
	if (status == 0)
		status = nand_open(settings->device, &daemon->nand, error);
	if (status == 0)
		status = store_open(daemon->nand, &settings->store, &hooks, &daemon->store, error);
	if (status == 0)
		status = pager_open(daemon->loop, daemon->store, daemon->ledger, &config,
				    &daemon->pager, error);
	return status ?: open_socket(daemon, settings, socket_group, error);
}

void daemon_run(struct daemon *daemon)
{
	mask_signals(SIG_UNBLOCK);
	ev_run(daemon->loop, 0);
	mask_signals(SIG_BLOCK);
}

void daemon_close(struct daemon *daemon)
{
	if (daemon->listener >= 0) {
		listener_remove(daemon->ledger->socket_path, daemon->ledger->socket_inode);
		server_stop(&daemon->server);
		close(daemon->listener);
	}
	if (daemon->device >= 0)
		close(daemon->device);
	if (daemon->pager)
		pager_close(daemon->pager);
	daemon->pager = NULL;
	if (daemon->store)
		store_close(daemon->store);
	if (daemon->nand)
		nand_close(daemon->nand);
	if (daemon->loop)
		ev_loop_destroy(daemon->loop);
	if (daemon->keeper > 0)
		keeper_stop(daemon->keeper);
	if (daemon->ledger)
		ledger_free(daemon->ledger);
}

void daemon_reconfigure(struct daemon *daemon, const struct settings *settings)
{
	const struct pager_config config = pager_config_of(settings);

	store_reconfigure(daemon->store, &settings->store);
	pager_reconfigure(daemon->pager, &config);
}
