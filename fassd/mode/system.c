/* mode = system: the kernel swaps every process to the flash log. The socket serves only reports.
 */
#include "common/units.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/textfile.h"
#include "fassd/server/request.h"
#include "fassd/swapdev/aging.h"
#include "fassd/swapdev/helper.h"
#include "fassd/swapdev/swapdev.h"
#include "fassd/swapdev/swaps.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* Each costs the daemon locked memory. */
#define MAX_CONNECTIONS 256

struct system {
	struct mode mode;
	struct swapdev swapdev;
	ev_prepare before_sleep;
	unsigned connections;
};

static struct system *system_of(struct mode *mode)
{
	return CONTAINER_OF(mode, struct system, mode);
}

static struct swapdev *swapdev_of(struct mode *mode)
{
	return &system_of(mode)->swapdev;
}

static void before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
	call_timeout_rest();
}

static uint64_t idle_after_s(const struct settings *settings)
{
	return settings->idle_after_s == SETTINGS_IDLE_AUTO ? AGING_AUTO : settings->idle_after_s;
}

static int open_mode(struct ev_loop *loop, const struct settings *settings, struct link *link,
		     struct mode **mode, struct error *error)
{
	static const enum swapdev_zram zram_wishes[] = {[SETTINGS_ZRAM_AUTO] = SWAPDEV_ZRAM_AUTO,
							[SETTINGS_ZRAM_ON] = SWAPDEV_ZRAM_ON,
							[SETTINGS_ZRAM_OFF] = SWAPDEV_ZRAM_OFF};
	const struct swapdev_config config = {
		.flash_device = settings->device,
		.socket_path = settings->socket,
		.flash = settings->flash,
		.limits = settings->limits,
		.zram = zram_wishes[settings->zram],
		.idle_after_s = idle_after_s(settings),
		.bytes = settings->swap_bytes,
		.priority = settings->swap_priority,
	};
	struct system *system = calloc(1, sizeof(*system));

	if (!system)
		return error_set(error, -ENOMEM, "out of memory");

	int status = swapdev_open(&system->swapdev, loop, link, &config, error);

	system->mode = (struct mode){.ops = &system_ops,
				     .link = link,
				     .nand = system->swapdev.nand,
				     .state = &system->swapdev.trouble};
	if (status == 0) {
		system->mode.log = map_log(system->swapdev.map);
		system->mode.lock = engine_mutex(system->swapdev.engine);
	}
	*mode = &system->mode;
	ev_prepare_init(&system->before_sleep, before_sleep);
	ev_prepare_start(loop, &system->before_sleep);
	return status;
}

static int close_mode(struct mode *mode)
{
	struct system *system = system_of(mode);
	int status = system->swapdev.phase == SWAPDEV_LOST ? -EIO : 0;

	ev_prepare_stop(system->swapdev.loop, &system->before_sleep);
	swapdev_close(&system->swapdev);
	free(system);
	return status;
}

static void describe(struct mode *mode, const struct settings *settings, char *text, size_t bytes)
{
	const struct swapdev *swapdev = swapdev_of(mode);

	(void)settings;
	snprintf(text, bytes, "%s %s of swap on %s", swapdev->writeback ? "behind" : "as",
		 units_size((uint64_t)swapdev->record->pages * swapdev->page_bytes).text,
		 swapdev_area_path(swapdev));
}

static void reconfigure(struct mode *mode, const struct settings *settings)
{
	swapdev_configure(swapdev_of(mode), settings->limits, idle_after_s(settings));
}

static void stop(struct mode *mode)
{
	swapdev_stop(swapdev_of(mode));
}

static bool is_needed(struct mode *mode)
{
	return !swapdev_has_ended(swapdev_of(mode));
}

static bool is_waiting(struct mode *mode)
{
	return swapdev_of(mode)->phase == SWAPDEV_WAITING;
}

static int join(struct mode *mode, struct client *client, struct error *error)
{
	struct system *system = system_of(mode);

	if (system->connections >= MAX_CONNECTIONS && !client_is_privileged(client))
		return error_set(error, -EUSERS,
				 "the daemon has reached its limit of %d connections",
				 MAX_CONNECTIONS);
	system->connections++;
	return 0;
}

static void leave(struct mode *mode, struct client *client)
{
	(void)client;
	system_of(mode)->connections--;
}

static int refuse(struct mode *mode, struct client *client, struct exchange *exchange)
{
	(void)mode, (void)client;
	return error_set(&exchange->error, -EOPNOTSUPP, WIRE_SYSTEM_MODE_TEXT);
}

static unsigned figures(struct mode *mode, struct pager_stats *stats, struct mode_swap *swap)
{
	struct swapdev *swapdev = swapdev_of(mode);
	const struct device *device = swapdev_device(swapdev);
	const struct swaps_usage usage = swaps_usage(device_area(device));

	pthread_mutex_lock(mode->lock);

	struct export_status status = engine_status(swapdev->engine);
	struct map_stats map = map_stats(swapdev->map);

	pthread_mutex_unlock(mode->lock);
	*stats = (struct pager_stats){
		.swapped_bytes = usage.used_bytes,
		.overhead_bytes = status.overhead_bytes + map.overhead_bytes,
		.pool_bytes = map.backlog_bytes,
		.pool = {.counts = map.counts, .pages = map.backlog_pages},
		.faults = status.pages_read,
		.pages_in = status.pages_read,
		.pages_out = status.pages_written,
	};
	*swap = (struct mode_swap){
		.device = device->path,
		.is_on = usage.is_on,
		.size_bytes = (uint64_t)swapdev->record->pages * swapdev->page_bytes,
		.on_flash_bytes = usage.used_bytes,
		.refaults = status.pages_read,
		.pages_discarded = status.pages_discarded,
		.writes_refused = status.writes_refused,
		.reads_refused = status.reads_refused,
	};
	if (swapdev->writeback) {
		const struct zram_figures zram = writeback_figures(swapdev->writeback);

		swap->zram = device->zram.path;
		swap->on_flash_bytes =
			MIN(usage.used_bytes, zram.backed_pages * swapdev->page_bytes);
		swap->in_zram_bytes = usage.used_bytes - swap->on_flash_bytes;
		swap->zram_ram_bytes = zram.ram_bytes + zram_table_bytes(swapdev->record->pages);
		swap->refaults = zram.reads;
	}
	return 0;
}

struct listing {
	const struct client *asker;
	void (*visit)(void *context, const struct program *program);
	void *context;
};

/* The kernel does not say which swap area has a process's pages, nor which they are. */
static bool list_process(void *context, int pid)
{
	const struct listing *listing = context;
	char text[4096];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);

	const struct program program = {
		.pid = pid,
		.uid = (uid_t)textfile_number(text, "Uid:"),
		.usage = {.resident_bytes = textfile_number(text, "RssAnon:") * KIB,
			  .swapped_bytes = textfile_number(text, "VmSwap:") * KIB,
			  .budget_bytes = MODE_UNKNOWN,
			  .faults = process_major_faults(pid),
			  .pages_in = MODE_UNKNOWN,
			  .pages_out = MODE_UNKNOWN},
		.pool_bytes = MODE_UNKNOWN,
		.flash_bytes = MODE_UNKNOWN,
		.wait_us = MODE_UNKNOWN,
	};

	if (program.usage.swapped_bytes &&
	    (client_is_privileged(listing->asker) || program.uid == listing->asker->uid))
		listing->visit(listing->context, &program);
	return true;
}

static void each_program(struct mode *mode, struct client *asker,
			 void (*visit)(void *context, const struct program *program), void *context)
{
	(void)mode;
	textfile_each_number("/proc", list_process, &(struct listing){asker, visit, context});
}

static void lock(const struct estate *estate, const struct settings *settings)
{
	(void)estate;
	lockdown_io_flusher(true);
	lockdown_unmap_code(NULL, NULL);
	swapdev_lock_code(settings->flash.compression, false);
}

static void clean_up(struct estate *estate, const struct settings *settings)
{
	swapdev_clean_up(estate, settings->socket);
}

static void do_chore(const struct estate *estate, uint32_t chore, int fd)
{
	helper_main(swapdev_record(estate->state)->devices, chore, fd);
}

static int try(const struct estate *estate, const struct settings *settings, struct error *error)
{
	(void)estate, (void)error;
	swapdev_lock_code(settings->flash.compression, false);
	return 0;
}

const struct mode_ops system_ops = {
	.name = "system",
	.lock = lock,
	.clean_up = clean_up,
	.do_chore = do_chore,
	.try = try,
	.open = open_mode,
	.close = close_mode,
	.describe = describe,
	.reconfigure = reconfigure,
	.stop = stop,
	.is_needed = is_needed,
	.is_waiting = is_waiting,
	.join = join,
	.leave = leave,
	.request = refuse,
	.figures = figures,
	.each_program = each_program,
};
