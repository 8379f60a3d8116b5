/* Ties the pager to the event loop. */
#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/tripwire.h"
#include "fassd/pager/account.h"
#include "fassd/pager/agent.h"
#include "fassd/pager/errand.h"
#include "fassd/pager/events.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/order.h"
#include "fassd/pager/reclaim.h"
#include "fassd/pager/rescue.h"
#include "fassd/pager/space.h"
#include "fassd/pager/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* The most that one copy brings: pages that come back, and new ones. */
#define SCRATCH_BYTES (64 * KIB)
#define ZERO_BYTES (256 * KIB) /* at most 64 pages, for policy_fill() */

/* Some kernels check a copy's source against the client's address space, which may be 32-bit. */
#define LOW_ADDRESS 0x20000000

/* A space without an agent gives no sign when it ends. */
#define MAX_PROBE_MS 8000

/* How often the headroom is looked at while it is tight and there are pages to give. */
#define WATCH_INTERVAL_S 0.25

static void destroy(struct space *space)
{
	struct client *client;

	fault_cancel_all(space);
	order_drop_agent(space);
	events_flush(space);
	space_answer_waiters(space, 0, NULL);
	/* The connection of one that is gone stays: its children may have yet to branch from it. */
	client = space->health == SPACE_GONE ? NULL : space->client;
	space_free(space);
	if (client)
		client->parted(client);
}

static void on_userfaultfd(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct space *space = CONTAINER_OF(watcher, struct space, watcher);

	(void)loop, (void)events;
	tripwire_arm();
	events_read(space);
	/* A read that has finished by now need not wait for a page to be compressed, and a poll. */
	if (!list_is_empty(&space->pager->reading))
		store_run(space->pager->store);
}

static void on_agent(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct space *space = CONTAINER_OF(watcher, struct space, agent.watcher);

	(void)loop, (void)events;
	tripwire_arm();
	if (!agent_listen(space)) {
		space_probe(space);
		order_drop_agent(space);
	}
	space_touch(space);
}

static void on_alarm(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct space *space = CONTAINER_OF(timer, struct space, timer);

	(void)loop, (void)events;
	space->timer_at = 0;
	space_touch(space);
}

static void watch(struct ev_loop *loop, ev_io *watcher,
		  void (*callback)(struct ev_loop *, ev_io *, int), int fd)
{
	if (fd < 0) {
		ev_io_stop(loop, watcher);
		return;
	}
	/* Setting the descriptor again would cost a system call. */
	if (!ev_cb(watcher))
		ev_io_init(watcher, callback, fd, EV_READ);
	ev_io_start(loop, watcher);
}

static void set_watchers(struct space *space)
{
	struct pager *pager = space->pager;
	bool is_deaf = space->awaits_answer || space->alarm[ALARM_LISTEN];
	uint64_t next = 0;

	watch(pager->loop, &space->watcher, on_userfaultfd, is_deaf ? -1 : space->uffd);
	watch(pager->loop, &space->agent.watcher, on_agent, space->agent.socket);
	for (size_t alarm = 0; alarm < ALARMS; alarm++)
		if (space->alarm[alarm] && (!next || space->alarm[alarm] < next))
			next = space->alarm[alarm];
	if (next == space->timer_at)
		return;
	space->timer_at = next;
	ev_timer_stop(pager->loop, &space->timer);
	if (next) {
		ev_timer_init(&space->timer, on_alarm, (double)(next - MIN(next, pager->now)) / 1e9,
			      0);
		ev_timer_start(pager->loop, &space->timer);
	}
}

static void check_on_life(struct space *space)
{
	if (space_take_alarm(space, ALARM_KILL))
		space_kill(space);
	if (space_take_alarm(space, ALARM_PROBE))
		space_probe(space);
	if (space->agent.channel) {
		space->probe_ms = 0;
		space->alarm[ALARM_PROBE] = 0;
	} else if (!space->alarm[ALARM_PROBE]) {
		space->probe_ms = MIN(2 * space->probe_ms + 1, MAX_PROBE_MS);
		space_set_alarm(space, ALARM_PROBE, space->probe_ms * MS);
	}
}

static void release_if_stopping(struct space *space)
{
	struct pager *pager = space->pager;

	space_take_alarm(space, ALARM_RELEASE);
	if (!pager->is_stopping || space->errand.kind == ERRAND_RELEASE ||
	    space->alarm[ALARM_RELEASE])
		return;
	if (errand_release_fits(space)) {
		errand_release(space);
		return;
	}
	space_set_alarm(space, ALARM_RELEASE, 1000 * MS);
	if (!pager->has_said_no_room)
		log_warning("cannot stop yet: the %s that pid %d has out would not fit in RAM; "
			    "serving on until there is room or it ends",
			    units_size(space_usage(space).swapped_bytes).text, space->pid);
	pager->has_said_no_room = true;
}

static void tend_space(struct space *space)
{
	if (space->health >= SPACE_RELEASED) {
		destroy(space);
		return;
	}
	space->pager->tended = space;
	space_take_alarm(space, ALARM_RETRY);
	space_take_alarm(space, ALARM_LISTEN);
	check_on_life(space);
	release_if_stopping(space);
	order_tend(space);
	rescue_tend(space);
	events_apply(space);
	watch_tend(space);
	fault_retry_space(space);
	errand_tend(space);
	space_recount(space);
	set_watchers(space);
	space->pager->tended = NULL;
}

static void tend_account(struct account *account)
{
	struct pager *pager = account->pager;

	fault_retry_room(account);
	if (reclaim(account) || !list_is_empty(&account->waiting))
		list_add(&pager->pressed_accounts, &account->pressed_node);
	else
		list_remove(&account->pressed_node);
	if (account->is_tight && account_evictable(account) && !ev_is_active(&pager->watch_timer))
		ev_timer_again(pager->loop, &pager->watch_timer);
}

static void before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct pager *pager = CONTAINER_OF(watcher, struct pager, before_sleep);

	(void)events;
	for (;;) {
		struct space *space =
			LIST_FIRST(&pager->touched_spaces, struct space, touched_node);
		struct account *account =
			LIST_FIRST(&pager->touched_accounts, struct account, touched_node);

		if (space) {
			list_remove(&space->touched_node);
			tend_space(space);
		} else if (account) {
			list_remove(&account->touched_node);
			tend_account(account);
		} else {
			break;
		}
	}
	descriptors_restock(&pager->descriptors);
	if (list_is_empty(&pager->later_spaces))
		ev_idle_stop(loop, &pager->insomnia);
	else
		ev_idle_start(loop, &pager->insomnia);
	tripwire_rest();
}

static void after_sleep(struct ev_loop *loop, ev_check *watcher, int events)
{
	struct pager *pager = CONTAINER_OF(watcher, struct pager, after_sleep);

	(void)loop, (void)events;
	pager->now = clock_ns();
	list_take_all(&pager->touched_spaces, &pager->later_spaces);
	LIST_FOR_EACH(space, &pager->storing_spaces, struct space, storing_node)
		space_touch(space);
}

static void stay_awake(struct ev_loop *loop, ev_idle *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

static void on_watch_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)events;
	ev_timer_stop(loop, timer);
	account_sample_all(CONTAINER_OF(timer, struct pager, watch_timer));
}

static void on_pressure(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct pager *pager = CONTAINER_OF(watcher, struct pager, pressure_watcher);

	(void)loop, (void)events;
	pressure_alarm_reset(&pager->pressure);
	account_sample_all(pager);
}

static void start_watchers(struct pager *pager)
{
	ev_prepare_init(&pager->before_sleep, before_sleep);
	ev_set_priority(&pager->before_sleep, EV_MAXPRI);
	ev_prepare_start(pager->loop, &pager->before_sleep);
	ev_check_init(&pager->after_sleep, after_sleep);
	ev_set_priority(&pager->after_sleep, EV_MAXPRI);
	ev_check_start(pager->loop, &pager->after_sleep);
	ev_idle_init(&pager->insomnia, stay_awake);
	ev_timer_init(&pager->watch_timer, on_watch_timer, 0, WATCH_INTERVAL_S);
	pager->pressure = pressure_alarm_open();
	watch(pager->loop, &pager->pressure_watcher, on_pressure, pager->pressure.fd);
}

static size_t buffer_bytes(const struct pager *pager)
{
	return (pager->scratch_pages + pager->zero_pages) * pager->page_bytes;
}

int pager_open(struct ev_loop *loop, struct store *store, struct ledger *ledger,
	       const struct pager_config *config, struct pager **opened, struct error *error)
{
	struct pager *pager = calloc(1, sizeof(*pager));

	if (!pager)
		return error_set(error, -ENOMEM, "out of memory");
	pager->loop = loop;
	pager->store = store;
	pager->ledger = ledger;
	pager->config = *config;
	pager->page_bytes = (size_t)sysconf(_SC_PAGESIZE);
	pager->uid = geteuid();
	pager->now = clock_ns();
	pager->scratch_pages = (uint32_t)MAX(SCRATCH_BYTES / pager->page_bytes, 2);
	pager->zero_pages = (uint32_t)MAX(ZERO_BYTES / pager->page_bytes, 2);
	/* The zeros are only ever read, so they take no RAM. */
	pager->scratch = mmap((void *)LOW_ADDRESS, buffer_bytes(pager), PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (pager->scratch == MAP_FAILED) {
		free(pager);
		return error_set(error, -ENOMEM, "out of memory");
	}
	pager->zeros = pager->scratch + pager->scratch_pages * pager->page_bytes;

	struct list *lists[] = {
		&pager->accounts,	  &pager->users,
		&pager->programs,	  &pager->spaces,
		&pager->orphans,	  &pager->touched_spaces,
		&pager->later_spaces,	  &pager->touched_accounts,
		&pager->pressed_accounts, &pager->awaiting_reader,
		&pager->reading,	  &pager->storing_spaces,
	};

	for (size_t at = 0; at < ARRAY_SIZE(lists); at++)
		list_init(lists[at]);
	account_init_global(pager);
	account_set_budget(&pager->global, config->budget_bytes);
	start_watchers(pager);
	descriptors_restock(&pager->descriptors);
	*opened = pager;
	return 0;
}

void pager_close(struct pager *pager)
{
	ev_prepare_stop(pager->loop, &pager->before_sleep);
	ev_check_stop(pager->loop, &pager->after_sleep);
	ev_idle_stop(pager->loop, &pager->insomnia);
	ev_timer_stop(pager->loop, &pager->watch_timer);
	ev_io_stop(pager->loop, &pager->pressure_watcher);
	pressure_alarm_close(&pager->pressure);
	descriptors_use_spares(&pager->descriptors);
	munmap(pager->scratch, buffer_bytes(pager));
	free(pager);
}

void pager_reconfigure(struct pager *pager, const struct pager_config *config)
{
	pager->config.pool_percent = config->pool_percent;
	pager->config.readahead = config->readahead;
	account_set_budget(&pager->global, config->budget_bytes);
}

void pager_progress(struct pager *pager)
{
	fault_retry_reads(pager);
	LIST_FOR_EACH(account, &pager->pressed_accounts, struct account, pressed_node)
		account_touch(account);
}

void pager_stop(struct pager *pager)
{
	pager->is_stopping = true;
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		space_touch(space);
}

unsigned pager_program_count(const struct pager *pager)
{
	return pager->program_count + pager->orphan_count;
}

unsigned pager_space_count(const struct pager *pager)
{
	return pager->space_count;
}

void pager_reap(struct pager *pager)
{
	LIST_FOR_EACH(space, &pager->orphans, struct space, orphan_node)
		space_probe(space);
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		if (space->health >= SPACE_RELEASED && !space->client &&
		    list_is_empty(&space->waiters))
			destroy(space);
}

bool pager_spare_descriptors(struct pager *pager)
{
	return descriptors_use_spares(&pager->descriptors);
}
