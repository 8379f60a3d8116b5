#include "fassd/mode/programs.h"

#include "common/budget.h"
#include "common/log.h"
#include "fassd/kernel/listener.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/losses.h"
#include "fassd/kernel/mappings.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/cleanup.h"
#include "fassd/server/request.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void on_progress(void *context)
{
	struct programs *programs = context;

	if (programs->pager)
		pager_progress(programs->pager);
}

static struct pager_config pager_config_of(const struct settings *settings)
{
	return (struct pager_config){
		.evict = settings->evict,
		.budget_bytes = settings->budget_bytes,
		.pool_percent = settings->pool_percent,
		.readahead = settings->readahead,
		.idle_after_s =
			settings->idle_after_s == SETTINGS_IDLE_AUTO ? 0 : settings->idle_after_s,
		.idle_is_auto = settings->idle_after_s == SETTINGS_IDLE_AUTO,
	};
}

static struct pool_config pool_config_of(const struct settings *settings)
{
	return (struct pool_config){
		.flash = settings->flash,
		.limits = settings->limits,
		.takes_back = settings->gc == SETTINGS_SWAP_IN,
		.keeps_interim = true,
		.trace_path = *settings->trace ? settings->trace : NULL,
	};
}

/* All that is mapped gets locked, so a fault is to bring in no more than its page. */
static void map_singly(void *context, uintptr_t start, size_t bytes)
{
	madvise((void *)start, bytes, MADV_RANDOM);
	uffd_map_singly(((struct programs *)context)->passive, start, bytes);
}

/* fassd.service grants what either mode needs, and asks for the rest to be dropped. */
static void drop_capabilities(void)
{
	if (getenv("FASS_DROP_UNUSED_CAPABILITIES"))
		lockdown_drop_swap_capabilities();
}

static void lock_down(struct programs *programs)
{
	drop_capabilities();
	programs->passive = uffd_open_passive();
	lockdown_unmap_code(map_singly, programs);
	if (!lockdown_memory() && !programs->mode.link->is_successor)
		log_warning("may not lock its memory, so kernel swap could stall it or expose its "
			    "key; grant CAP_IPC_LOCK");
}

static int open_afresh(struct programs *programs, const struct settings *settings,
		       struct error *error)
{
	struct mode *mode = &programs->mode;
	struct estate *estate = mode->link->estate;
	int fds[NAND_MAX_FDS];
	int status = uffd_check(settings->evict, error);

	status = status ?: mappings_check(estate->state->keeper_pid, error);
	status = status ?: nand_open(settings->device, &mode->nand, error);
	if (status < 0)
		return status;
	nand_describe(mode->nand, &programs_record(estate->state)->chip, fds);
	for (unsigned at = 0; at < NAND_MAX_FDS; at++)
		link_entrust(mode->link, HOLDINGS_CHIP_ROLE + at, fds[at]);
	return holdings_create(&programs->holdings, estate, nand_info(mode->nand),
			       pool_config_of(settings), error);
}

static int take_over(struct programs *programs, const struct settings *settings,
		     struct error *error)
{
	const struct estate *estate = programs->mode.link->estate;

	if (*settings->trace && estate->state->takeovers == 0)
		log_warning("the trace %s ends here, with the daemon that began it",
			    settings->trace);
	return nand_adopt(settings->device, &programs_record(estate->state)->chip,
			  &estate->fds[HOLDINGS_CHIP_ROLE], true, &programs->mode.nand, error)
		       ?: holdings_open(&programs->holdings, estate, error);
}

static int open_pager(struct programs *programs, const struct settings *settings,
		      struct error *error)
{
	const struct link *link = programs->mode.link;
	const struct programs_record *record = programs_record(link->estate->state);
	const struct pool_hooks hooks = {.context = programs, .progress = on_progress};
	struct holdings *holdings = &programs->holdings;
	struct pager_config config = pager_config_of(settings);
	struct pool_config pool_config = pool_config_of(settings);

	config.most_pages = pool_config.flash.most_slots = record->most_pages;
	pool_config.flash.vault = &holdings->pool_vault;
	pool_config.most_bytes = (size_t)record->most_pool_bytes;
	if (link->is_successor)
		pool_config.trace_path = NULL;
	return pool_open(programs->mode.nand, &pool_config, &hooks, &programs->pool, error)
		       ?: pager_open(programs->loop, programs->pool, &holdings->vault,
				     holdings->ledger, &config, &programs->pager, error);
}

static void before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	const struct programs *programs = CONTAINER_OF(watcher, struct programs, before_sleep);
	struct state *state = programs->mode.link->estate->state;

	(void)loop, (void)events;
	programs_record(state)->chip.counts = nand_counts(programs->mode.nand);
}

static int open_mode(struct ev_loop *loop, const struct settings *settings, struct link *link,
		     struct mode **mode, struct error *error)
{
	struct programs *programs = malloc(sizeof(*programs));

	if (!programs)
		return error_set(error, -ENOMEM, "out of memory");
	*programs = (struct programs){
		.mode = {.ops = &programs_ops, .evict = settings->evict, .link = link},
		.loop = loop,
		.device = -1};
	*mode = &programs->mode;
	lock_down(programs);

	int status = (link->is_successor ? take_over : open_afresh)(programs, settings, error);

	status = status ?: open_pager(programs, settings, error);
	if (status < 0)
		return status;
	programs->device = uffd_open_device();
	programs->mode.log = pool_log(programs->pool);
	programs->mode.registry = programs->holdings.registry;
	programs->mode.vault = &programs->holdings.vault;
	driver_start(&programs->driver, loop, programs->mode.nand, programs->mode.log);
	ev_prepare_init(&programs->before_sleep, before_sleep);
	ev_prepare_start(loop, &programs->before_sleep);
	return 0;
}

static int close_mode(struct mode *mode)
{
	struct programs *programs = programs_of(mode);

	if (programs->device >= 0)
		close(programs->device);
	if (programs->passive >= 0)
		close(programs->passive);
	if (programs->pager)
		pager_close(programs->pager);
	programs->pager = NULL;
	ev_prepare_stop(programs->loop, &programs->before_sleep);
	driver_stop(&programs->driver, programs->loop);
	pool_close(programs->pool);
	if (mode->nand)
		nand_close(mode->nand);
	holdings_close(&programs->holdings);
	free(programs);
	return 0;
}

static int prepare(const struct link *link, struct error *error)
{
	struct holdings holdings;
	const int status = holdings_open(&holdings, link->estate, error);

	if (status == 0)
		holdings_tidy(&holdings, link);
	holdings_close(&holdings);
	return status;
}

/* A program keeps the libfass that it started with. */
static int try(const struct estate *estate, const struct settings *settings, struct error *error)
{
	const uint32_t version = programs_record(estate->state)->wire_version;

	(void)settings;
	if (version == WIRE_VERSION)
		return 0;
	return error_set(error, -EPROTO,
			 "fassd " FASS_VERSION
			 " speaks protocol %d, and the libfass in running programs "
			 "speaks %u; stop and start the service",
			 WIRE_VERSION, version);
}

static void lock(const struct estate *estate, const struct settings *settings)
{
	(void)settings;
	drop_capabilities();
	holdings_lock_keys(estate);
	lockdown_unmap_code(NULL, NULL);
}

static void clean_up(struct estate *estate, const struct settings *settings)
{
	struct holdings holdings;
	struct error error;

	listener_remove(settings->socket, (ino_t)estate->state->socket_inode);
	if (estate->state->phase != STATE_SERVING)
		return;
	holdings_open(&holdings, estate, &error);
	if (!holdings.ledger)
		return;

	const unsigned doomed = cleanup_begin(holdings.ledger);

	log_error("the daemon has died: %u programs with pages out are killed, the others run on",
		  doomed);
	if (!programs_record(estate->state)->is_private)
		losses_add(settings->socket, (struct losses){.kills = doomed});
	cleanup_finish(holdings.ledger);
}

static void describe(struct mode *mode, const struct settings *settings, char *text, size_t bytes)
{
	(void)mode;
	snprintf(text, bytes, "budget %s", budget_text(settings->budget_bytes).text);
}

static void reconfigure(struct mode *mode, const struct settings *settings)
{
	const struct pager_config config = pager_config_of(settings);
	const struct pool_config pool_config = pool_config_of(settings);

	pool_reconfigure(programs_of(mode)->pool, &pool_config);
	pager_reconfigure(programs_of(mode)->pager, &config);
}

static void stop(struct mode *mode)
{
	pager_stop(programs_of(mode)->pager);
}

static bool is_waiting(struct mode *mode)
{
	return pager_lacks_room_to_stop(programs_of(mode)->pager);
}

static bool is_needed(struct mode *mode)
{
	return pager_space_count(programs_of(mode)->pager) > 0;
}

static int join(struct mode *mode, struct client *client, struct error *error)
{
	return client_join(client, programs_of(mode)->pager, error);
}

static void leave(struct mode *mode, struct client *client)
{
	(void)mode;
	client_leave(client);
}

static int lend_device(const struct programs *programs, struct exchange *exchange)
{
	if (programs->device < 0 ||
	    request_give(exchange, fcntl(programs->device, F_DUPFD_CLOEXEC, 0)) == 0)
		return 0;
	return error_set(&exchange->error, -EMFILE, "the daemon is short of descriptors");
}

static int run_request(struct mode *mode, struct client *client, struct exchange *exchange)
{
	const struct programs *programs = programs_of(mode);
	const struct wire_request *request = &exchange->request;
	struct error *error = &exchange->error;

	switch (request->op) {
	case WIRE_BUDGET:
		return control_budget(client, (pid_t)request->pid, request->bytes, error);
	case WIRE_RELEASE:
		return control_release(client, (pid_t)request->pid, error);
	case WIRE_HELLO:
		return client_greet(client, request->token, request->bytes, error);
	case WIRE_DEVICE:
		return lend_device(programs, exchange);
	case WIRE_ATTACH:
		return request_give(exchange, client_attach(client, &exchange->received,
							    request->address, error));
	case WIRE_CLAIM:
		return request_give(exchange, client_claim(client, request->token, error));
	case WIRE_AGENT:
	case WIRE_MANAGE:
	case WIRE_ADOPT:
	case WIRE_PAGE_OUT:
	case WIRE_PREFETCH:
	case WIRE_COLD:
	case WIRE_KEEP:
	case WIRE_CEDE:
	case WIRE_VERIFY:
	case WIRE_SCAN:
	case WIRE_UNEVICTABLE:
	case WIRE_USAGE:
		return client_serve(client, request, &exchange->reply.usage, &exchange->given,
				    error);
	default:
		return error_set(error, -EOPNOTSUPP, "fassd " FASS_VERSION " knows no request %u",
				 request->op);
	}
}

static bool spare_descriptors(struct mode *mode)
{
	return pager_spare_descriptors(programs_of(mode)->pager);
}

static unsigned figures(struct mode *mode, struct pager_stats *stats, struct mode_swap *swap)
{
	struct pager *pager = programs_of(mode)->pager;

	(void)swap;
	pager_reap(pager);
	*stats = control_stats(pager);
	return pager_program_count(pager);
}

static void each_program(struct mode *mode, struct client *asker,
			 void (*visit)(void *context, const struct program *program), void *context)
{
	(void)mode;
	control_each_program(asker, visit, context);
}

const struct mode_ops programs_ops = {
	.name = "programs",
	.lock = lock,
	.clean_up = clean_up,
	.try = try,
	.prepare = prepare,
	.open = open_mode,
	.close = close_mode,
	.describe = describe,
	.reconfigure = reconfigure,
	.stop = stop,
	.is_needed = is_needed,
	.is_waiting = is_waiting,
	.join = join,
	.leave = leave,
	.request = run_request,
	.spare_descriptors = spare_descriptors,
	.figures = figures,
	.each_program = each_program,
};
