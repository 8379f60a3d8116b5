/* Puts the pager together, and says in which order its modules do their deferred work. */
#include "fassd/pager/pager.h"

#include "common/budget.h"
#include "common/log.h"
#include "common/units.h"
#include "fassd/pager/reclaim.h"
#include "fassd/pager/recovery.h"
#include "fassd/pager/rescue.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* The most that one page-in brings, of pages that come back and of new ones. */
#define SCRATCH_BYTES (64 * KIB)
#define ZERO_BYTES (256 * KIB) /* policy_fill() can look at no more than 64 pages. */

/* Some kernels check a copy's source against the client's address space, which may be 32-bit. */
#define LOW_ADDRESS 0x20000000

/* How often the headroom is sampled while it is tight and there are pages to evict. */
#define HEADROOM_INTERVAL_S 0.25

static void destroy(struct space *space)
{
	fault_requeue_all(space, WAIT_NONE);
	batch_drop_agent(space);
	events_close(space);
	space_answer_waiters(space, 0, NULL);

	struct client *client = space->client;
	bool is_gone = space->state == SPACE_GONE;

	markers_close(space);
	ranges_free(&space->doubts.ranges);
	layout_free(space);
	space_free(space);
	/* If the process is gone, its children may still need its connection to get their own. */
	if (client)
		client_lose_space(client, !is_gone);
}

static void release_if_stopping(struct space *space)
{
	struct pager *pager = space->pager;

	work_take_timer(space, TIMER_RELEASE);
	if (!pager->is_stopping || space->state != SPACE_SERVED ||
	    work_timer_is_pending(space, TIMER_RELEASE))
		return;
	if (release_fits(space)) {
		release_begin(space);
		return;
	}
	work_set_timer(space, TIMER_RELEASE, 1000 * MS);
	if (!pager->has_said_no_room)
		log_warning("cannot stop yet: the %s that pid %d has out would not fit in RAM; "
			    "serving on until there is room or it ends",
			    units_size(space_usage(space).swapped_bytes).text, space->pid);
	pager->has_said_no_room = true;
}

/* A batch holds up events, and events hold up faults, so the modules are called in that order. */
static void run_space(struct space *space)
{
	if (space->state >= SPACE_RELEASED) {
		destroy(space);
		return;
	}
	work_take_timer(space, TIMER_RETRY);
	work_take_timer(space, TIMER_LISTEN);
	space_work(space);
	release_if_stopping(space);
	batch_work(space, bulk_is_active(space) || space->state == SPACE_RELEASING);
	rescue_work(space);
	events_apply(space);
	events_watch_for_loss(space);
	markers_work(space);
	client_work(space);
	watch_work(space);
	fault_retry_space(space);
	bulk_work(space);
	idle_work(space);
	release_work(space);
	events_listen(space);
	SPACE_FOR_EACH_ACCOUNT(account, space)
		work_schedule_account(account);
	if (PAGER_CHECKS)
		space_check(space);
}

static bool run_account(struct account *account)
{
	struct pager *pager = account->pager;

	fault_retry_room(account);
	account_tend_brake(account);

	bool is_short = reclaim(account) || !list_is_empty(&account->waiting);

	if (is_short)
		idle_note_need(pager);
	if (account->is_tight && account_evictable(account) &&
	    !ev_is_active(&pager->headroom_timer))
		ev_timer_again(pager->loop, &pager->headroom_timer);
	return is_short;
}

static void on_headroom_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)events;
	ev_timer_stop(loop, timer);
	account_sample_all(CONTAINER_OF(timer, struct pager, headroom_timer));
}

static void on_pressure(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct pager *pager = CONTAINER_OF(watcher, struct pager, pressure_watcher);

	(void)loop, (void)events;
	pressure_alarm_reset(&pager->pressure);
	account_sample_all(pager);
}

static size_t buffer_bytes(const struct pager *pager)
{
	return (pager->scratch_pages + pager->zero_pages) * pager->page_bytes;
}

size_t pager_vault_bytes(uint32_t most_pages)
{
	const uint32_t most = most_pages / PAGES_FOR_AN_ENTRY;

	return shelf_vault_bytes(sizeof(struct leaf), most) +
	       shelf_vault_bytes(sizeof(struct filed_range), most) +
	       shelf_vault_bytes(sizeof(struct filed_event), most);
}

static int recover(struct pager *pager, struct error *error)
{
	const uint32_t most = pager->config.most_pages / PAGES_FOR_AN_ENTRY;
	int status = shelf_open(&pager->leaves, pager->vault, sizeof(struct leaf), most);

	status = status
			 ?: shelf_open(&pager->ranges, pager->vault, sizeof(struct filed_range),
				       most);
	status = status
			 ?: shelf_open(&pager->events, pager->vault, sizeof(struct filed_event),
				       most);
	status = status ?: recovery_run(pager);
	if (status == -EUCLEAN)
		return error_set(error, status, "the pool or the page maps make no sense");
	return status < 0 ? error_set(error, status, "out of memory") : 0;
}

int pager_open(struct ev_loop *loop, struct pool *pool, struct vault *vault, struct ledger *ledger,
	       const struct pager_config *config, struct pager **opened, struct error *error)
{
	struct pager *pager = calloc(1, sizeof(*pager));

	if (!pager)
		return error_set(error, -ENOMEM, "out of memory");
	pager->loop = loop;
	pager->pool = pool;
	pager->vault = vault;
	pager->ledger = ledger;
	pager->counts = &ledger->counts;
	pager->config = *config;
	pager->method = config->evict == WIRE_EVICT_MOVE ? &method_move : &method_remap;
	pager->abilities = uffd_abilities();
	pager->page_bytes = (size_t)sysconf(_SC_PAGESIZE);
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
	list_init(&pager->accounts);
	list_init(&pager->spaces);
	list_init(&pager->programs);
	list_init(&pager->users.list);
	list_init(&pager->faults.reading);
	list_init(&pager->faults.awaiting_reader);
	work_start(pager, run_space, run_account);
	account_init_global(pager);
	idle_reset(pager);
	ev_timer_init(&pager->headroom_timer, on_headroom_timer, 0, HEADROOM_INTERVAL_S);
	pager->pressure = pressure_alarm_open();
	ev_io_init(&pager->pressure_watcher, on_pressure, pager->pressure.fd, EV_READ);
	if (pager->pressure.fd >= 0)
		ev_io_start(loop, &pager->pressure_watcher);
	descriptors_restock(&pager->descriptors);
	*opened = pager;
	return recover(pager, error);
}

void pager_close(struct pager *pager)
{
	work_stop(pager);
	idle_reset(pager);
	ev_timer_stop(pager->loop, &pager->headroom_timer);
	ev_io_stop(pager->loop, &pager->pressure_watcher);
	pressure_alarm_close(&pager->pressure);
	descriptors_use_spares(&pager->descriptors);
	shelf_close(&pager->leaves);
	shelf_close(&pager->ranges);
	shelf_close(&pager->events);
	munmap(pager->scratch, buffer_bytes(pager));
	free(pager);
}

void pager_reconfigure(struct pager *pager, const struct pager_config *config)
{
	pager->config.pool_percent = config->pool_percent;
	pager->config.readahead = config->readahead;
	if (config->idle_after_s != pager->config.idle_after_s)
		idle_reset(pager);
	pager->config.idle_after_s = config->idle_after_s;
	pager->config.idle_is_auto = config->idle_is_auto;
	if (config->budget_bytes != pager->global.budget_bytes)
		log_info("the settings have changed the budget to %s",
			 budget_text(config->budget_bytes).text);
	pager->config.budget_bytes = config->budget_bytes;
	account_set_budget(&pager->global, config->budget_bytes);
}

void pager_progress(struct pager *pager)
{
	fault_retry_reads(pager);
	work_schedule_short_accounts(pager);
}

bool pager_lacks_room_to_stop(const struct pager *pager)
{
	return pager->has_said_no_room;
}

void pager_stop(struct pager *pager)
{
	pager->is_stopping = true;
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		work_schedule(space);
}

unsigned pager_program_count(const struct pager *pager)
{
	unsigned count = 0;

	LIST_FOR_EACH(client, &pager->programs, struct client, program_node)
		count++;
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		count += !space->client;
	return count;
}

unsigned pager_space_count(const struct pager *pager)
{
	return (unsigned)pager->users.spaces;
}

void pager_reap(struct pager *pager)
{
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		if (space->client)
			continue;
		space_probe(space);
		if (space->state >= SPACE_RELEASED && list_is_empty(&space->waiters))
			destroy(space);
	}
}

bool pager_spare_descriptors(struct pager *pager)
{
	return descriptors_use_spares(&pager->descriptors);
}
