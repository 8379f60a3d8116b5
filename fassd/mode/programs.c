#include "fassd/mode/programs.h"

#include "common/budget.h"
#include "common/log.h"
#include "fassd/keeper/keeper.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/mappings.h"
#include "fassd/kernel/uffd.h"
#include "fassd/server/request.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void on_progress(void *context)
{
	struct programs *programs = context;

	if (programs->pager)
		pager_progress(programs->pager);
}

static void on_keeper_exit(struct ev_loop *loop, ev_child *watcher, int events);

static int start_keeper(struct programs *programs)
{
	programs->keeper = keeper_start(programs->ledger);
	if (programs->keeper < 0)
		return programs->keeper;
	programs->mode.keeper = programs->keeper;
	ev_child_init(&programs->keeper_watcher, on_keeper_exit, programs->keeper, 0);
	ev_child_start(programs->loop, &programs->keeper_watcher);
	return 0;
}

static void on_keeper_exit(struct ev_loop *loop, ev_child *watcher, int events)
{
	struct programs *programs = CONTAINER_OF(watcher, struct programs, keeper_watcher);

	(void)events;
	ev_child_stop(loop, watcher);
	if (start_keeper(programs) == 0)
		log_warning("the keeper has died, and a new one is started");
	else
		log_error("the keeper has died, and no new one starts: %s",
			  strerror(-programs->keeper));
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

static void map_singly(void *context, uintptr_t start, size_t bytes)
{
	uffd_map_singly(((struct programs *)context)->passive, start, bytes);
}

static int prepare_process(struct programs *programs, struct error *error)
{
	/* fassd.service grants what either mode needs, and asks for the rest to be dropped. */
	if (getenv("FASS_DROP_UNUSED_CAPABILITIES"))
		lockdown_drop_swap_capabilities();
	programs->passive = uffd_open_passive();
	lockdown_unmap_code(map_singly, programs);
	if (!lockdown_memory())
		log_warning("may not lock its memory, so kernel swap could stall it or expose its "
			    "key; grant CAP_IPC_LOCK");
	programs->ledger = ledger_new();
	if (!programs->ledger)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	/* Now, while there is little memory for it to inherit. */
	if (start_keeper(programs) < 0)
		return error_set(error, programs->keeper, "cannot start the keeper process: %s",
				 strerror(-programs->keeper));
	return 0;
}

static int start(struct programs *programs, const struct settings *settings, struct error *error)
{
	const struct pool_hooks hooks = {.context = programs, .progress = on_progress};
	const struct pager_config config = pager_config_of(settings);
	const struct pool_config pool_config = pool_config_of(settings);
	struct mode *mode = &programs->mode;
	int status = uffd_check(settings->evict, error);

	if (status == 0)
		status = mappings_check(0, error);
	if (status == 0)
		status = prepare_process(programs, error);
	if (status == 0)
		status = nand_open(settings->device, &mode->nand, error);
	if (status == 0)
		status = pool_open(mode->nand, &pool_config, &hooks, &programs->pool, error);
	if (status == 0)
		status = pager_open(programs->loop, programs->pool, programs->ledger, &config,
				    &programs->pager, error);
	if (status < 0)
		return status;
	programs->device = uffd_open_device();
	mode->log = pool_log(programs->pool);
	driver_start(&programs->driver, programs->loop, mode->nand, mode->log);
	return 0;
}

static int open_mode(struct ev_loop *loop, const struct settings *settings, struct link *link,
		     struct mode **mode, struct error *error)
{
	struct programs *programs = malloc(sizeof(*programs));

	(void)link;
	if (!programs)
		return error_set(error, -ENOMEM, "out of memory");
	*programs = (struct programs){.mode.ops = &programs_ops,
				      .loop = loop,
				      .mode.evict = settings->evict,
				      .device = -1};
	*mode = &programs->mode;
	return start(programs, settings, error);
}

static int close_mode(struct mode *mode)
{
	struct programs *programs = programs_of(mode);

	if (programs->device >= 0)
		close(programs->device);
	if (programs->pager)
		pager_close(programs->pager);
	programs->pager = NULL;
	driver_stop(&programs->driver, programs->loop);
	pool_close(programs->pool);
	if (mode->nand)
		nand_close(mode->nand);
	ev_child_stop(programs->loop, &programs->keeper_watcher);
	if (programs->keeper > 0)
		keeper_stop(programs->keeper);
	if (programs->ledger)
		ledger_free(programs->ledger);
	free(programs);
	return 0;
}

/* The keeper removes the socket of a daemon that was killed. */
static void note_socket(struct mode *mode, const char *path, ino_t inode)
{
	struct ledger *ledger = programs_of(mode)->ledger;

	snprintf(ledger->socket_path, sizeof(ledger->socket_path), "%s", path);
	ledger->socket_inode = inode;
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
		exchange->received.count = 0;
		return request_give(exchange, client_attach(client, exchange->received.fd[0],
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
	.open = open_mode,
	.close = close_mode,
	.note_socket = note_socket,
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
