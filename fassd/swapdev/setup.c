/* The order in which a swap device's parts start and stop. */
#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/losses.h"
#include "fassd/swapdev/sizes.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* A failed read costs a page, so it waits long for the chip's holder to let go. */
#define READ_PATIENCE_S 10

/*
 * A failed write costs nothing, and may be the only way on: the pages that reclaim has freed can be
 * stuck in the kernel's per-CPU lists, which only a reclaim that gets further drains.
 */
#define WRITE_PATIENCE_S 2

/* Nothing announces that a lock has become free. */
#define CLAIM_PERIOD_S 0.002

/* Our descriptors in the estate: for each device its node and its socket, and then the chip's. */
#define NODE_ROLE(device) (ESTATE_MODE + 2 * (device))
#define SOCKET_ROLE(device) (NODE_ROLE(device) + 1)
#define CHIP_ROLE NODE_ROLE(DEVICES)

_Static_assert(CHIP_ROLE + NAND_MAX_FDS <= ESTATE_ROLES, "the estate has room for them");

static void record_devices(const struct swapdev *swapdev)
{
	for (size_t at = 0; at < DEVICES; at++)
		swapdev->record->devices[at] = device_record(&swapdev->devices[at]);
}

static void inherit_devices(struct device devices[DEVICES], const struct estate *estate)
{
	for (size_t at = 0; at < DEVICES; at++)
		devices[at] =
			device_recorded(&swapdev_record(estate->state)->devices[at],
					estate->fds[NODE_ROLE(at)], estate->fds[SOCKET_ROLE(at)]);
}

static int add_zram(struct swapdev *swapdev, enum swapdev_zram wish, struct error *error)
{
	struct error cause;
	int status =
		wish == SWAPDEV_ZRAM_OFF ? 0 : zram_add(&swapdev_device(swapdev)->zram, &cause);

	record_devices(swapdev);
	if (status < 0 && wish == SWAPDEV_ZRAM_ON)
		return error_set(error, status, "zram = on, but %s; set zram = auto or off",
				 cause.text);
	if (status < 0)
		log_info("swapping straight to flash, as %s", cause.text);
	return 0;
}

static int open_chip(struct swapdev *swapdev, const struct swapdev_config *config,
		     struct error *error)
{
	struct swapdev_record *record = swapdev->record;
	int fds[NAND_MAX_FDS];
	int status = nand_open(config->flash_device, &swapdev->nand, error);

	if (status < 0)
		return status;
	nand_avoid_io_uring(swapdev->nand);
	if (nand_info(swapdev->nand)->is_simulated)
		log_warning(
			"a simulated chip is a file, and writing a file takes memory: unless "
			"it is on ramfs and fully written, swapping to it can hang the machine");
	nand_describe(swapdev->nand, &record->chip, fds);
	for (unsigned at = 0; at < NAND_MAX_FDS; at++)
		link_entrust(swapdev->link, CHIP_ROLE + at, fds[at]);
	sizes_plan(swapdev, config);
	return 0;
}

static int open_vault(struct swapdev *swapdev, struct error *error)
{
	const struct nand_info *info = nand_info(swapdev->nand);
	const size_t largest_bytes = MAX(swapdev->page_bytes, info->page_bytes);
	const size_t tables_bytes =
		map_vault_bytes(info, swapdev->page_bytes, swapdev->record->map_pages) +
		DEVICES * export_vault_bytes(swapdev->page_bytes) + 2 * largest_bytes;

	if (spill_open(&swapdev->spill, swapdev->link->estate->fds[ESTATE_FILE],
		       ROUND_UP(tables_bytes, STATE_HEAD_BYTES),
		       (size_t)swapdev->record->most_spill_bytes) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	if (!vault_open(&swapdev->spill.vault, largest_bytes))
		return error_set(error, -EUCLEAN, "the state's redo record is broken");
	return 0;
}

/* It is the same for a first start and a takeover: an empty state is like any other. */
static int open_map(struct swapdev *swapdev, const struct swapdev_config *config,
		    struct error *error)
{
	int status = open_vault(swapdev, error);
	struct map_config map = {
		.flash = config->flash,
		.limits = config->limits,
		.backlog = swapdev->spill.base,
		.pages = swapdev->record->map_pages,
		.first_unannounced =
			swapdev_has_zram(swapdev) ? THROTTLE_PAGES : swapdev->record->map_pages,
		.progress = engine_progress,
		.context = swapdev->engine,
	};

	map.flash.vault = &swapdev->spill.vault;
	status = status ?: map_open(swapdev->nand, &map, &swapdev->map, error);
	if (status < 0)
		return status;
	swapdev->backlog_bytes = MAX(policy_least_backlog_bytes(swapdev->page_bytes),
				     map_stats(swapdev->map).backlog_bytes);
	spill_trim(&swapdev->spill, swapdev->backlog_bytes);
	if (spill_grow(&swapdev->spill, swapdev->backlog_bytes) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	map_lend(swapdev->map, swapdev->backlog_bytes);
	return 0;
}

int swapdev_lock_code(enum compression compression, bool with_data)
{
	static const char *const codecs[] = {[COMPRESSION_ZSTD] = "libzstd.",
					     [COMPRESSION_LZ4] = "liblz4.",
					     [COMPRESSION_NONE] = NULL};
	const char *const libraries[] = {"ld-",
					 "ld64.",
					 "ld.",
					 "libc.",
					 "libc-",
					 "libpthread",
					 "libuClibc",
					 "libgcc_s.",
					 "libatomic.",
					 "libev.",
					 "libinih.",
					 "libsodium.",
					 codecs[compression],
					 NULL};

	return lockdown_for_swap(libraries, with_data);
}

/*
 * No thread that the kernel waits for may have to read its code, since that could take the chip, or
 * swap. Without zram it takes no new page either. With zram, reclaim waits for it only in a burst,
 * and reserve.h then gets it a page as it does a reply's buffer. So it does for a successor, which
 * must serve before it can have all this memory.
 */
static int secure_memory(struct swapdev *swapdev, enum compression compression, struct error *error)
{
	int status = swapdev_lock_code(compression, !swapdev_has_zram(swapdev));

	if (status < 0)
		return error_set(error, status,
				 "mode = system cannot lock its memory: %s; grant CAP_IPC_LOCK",
				 strerror(-status));
	if (!swapdev_has_zram(swapdev) && spill_populate_tables(&swapdev->spill) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	return 0;
}

/*
 * A dead daemon's thread may still be in a call that programs or erases. The lock belongs to the
 * table of descriptors that those threads share, and so ends with the last of them.
 */
static bool claim_chip(const struct swapdev *swapdev)
{
	return fcntl(swapdev->link->estate->fds[CHIP_ROLE], F_SETLK,
		     &(struct flock){.l_type = F_WRLCK}) == 0;
}

static void on_claim_due(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct swapdev *swapdev = CONTAINER_OF(timer, struct swapdev, claim_timer);

	(void)events;
	if (!claim_chip(swapdev))
		return;
	ev_timer_stop(loop, timer);
	pthread_mutex_lock(engine_mutex(swapdev->engine));
	flashlog_resume(map_log(swapdev->map));
	engine_unlock_and_wake(swapdev->engine);
}

static int start_serving(struct swapdev *swapdev, const struct swapdev_config *config,
			 struct error *error)
{
	ev_timer_init(&swapdev->claim_timer, on_claim_due, 0, CLAIM_PERIOD_S);
	ev_timer_again(swapdev->loop, &swapdev->claim_timer);
	flashlog_pause(map_log(swapdev->map));

	const struct export_config export = {
		.nand = swapdev->nand,
		.vault = &swapdev->spill.vault,
		.socket = swapdev_device(swapdev)->socket,
		.page_bytes = swapdev->page_bytes,
		.pages = swapdev->record->device_pages,
		.queue_places = DEVICE_QUEUE_PLACES,
		.read_patience_s = READ_PATIENCE_S,
		.write_patience_s = WRITE_PATIENCE_S,
		.first_number = swapdev_has_zram(swapdev) ? THROTTLE_PAGES : 0,
		.is_backing = swapdev_has_zram(swapdev),
	};
	struct export_config throttle = export;

	throttle.socket = swapdev->devices[DEVICE_THROTTLE].socket;
	throttle.pages = THROTTLE_PAGES;
	throttle.first_number = 0;
	throttle.is_backing = false;

	const int status = engine_start(swapdev->engine, swapdev->map, &export,
					swapdev_has_zram(swapdev) ? &throttle : NULL, error);

	if (status == 0)
		on_claim_due(swapdev->loop, &swapdev->claim_timer, 0);
	return status ?: secure_memory(swapdev, config->flash.compression, error);
}

static int open_device(struct swapdev *swapdev, unsigned at, struct error *error)
{
	int status = device_open(&swapdev->devices[at], error);

	link_entrust(swapdev->link, SOCKET_ROLE(at), swapdev->devices[at].socket);
	return status;
}

static int connect_device(struct swapdev *swapdev, unsigned at, uint32_t pages, struct error *error)
{
	int status = device_connect(&swapdev->devices[at], swapdev->page_bytes, pages, error);

	record_devices(swapdev);
	link_entrust(swapdev->link, NODE_ROLE(at), swapdev->devices[at].fd);
	return status;
}

static int connect_devices(struct swapdev *swapdev, struct error *error)
{
	struct device *device = swapdev_device(swapdev);
	int status = connect_device(swapdev, DEVICE_MAIN, swapdev->record->device_pages, error);

	if (status < 0 || !swapdev_has_zram(swapdev))
		return status;
	return zram_format(&device->zram, device->path, swapdev->record->pages, error)
		       ?: connect_device(swapdev, DEVICE_THROTTLE, THROTTLE_PAGES, error);
}

static int start_writeback(struct swapdev *swapdev, struct error *error)
{
	if (!swapdev_has_zram(swapdev))
		return 0;
	swapdev->writeback = writeback_start(&(struct writeback_config){
		.record = &swapdev->record->writeback,
		.engine = swapdev->engine,
		.map = swapdev->map,
		.zram = &swapdev_device(swapdev)->zram,
		.zram_pages = swapdev->record->pages,
		.backing_pages = swapdev->record->device_pages,
		.throttle_pages = THROTTLE_PAGES,
		.throttle = swapdev->devices[DEVICE_THROTTLE].name,
		.idle_after_s = swapdev->idle_after_s,
		.loop = swapdev->loop,
		.messenger = &swapdev->messenger,
	});
	return swapdev->writeback ? 0 : error_set(error, -ENOMEM, "out of memory or descriptors");
}

static int turn_on(struct swapdev *swapdev, int priority, struct error *error)
{
	int status = connect_devices(swapdev, error);

	if (status < 0)
		return status;
	status = device_swap_on(swapdev_device(swapdev), priority);
	if (status < 0)
		return error_set(error, status, "cannot turn swap on at %s: %s",
				 swapdev_area_path(swapdev), strerror(-status));
	return 0;
}

static void on_news(void *swapdev)
{
	swapdev_review(swapdev);
}

static void record_loss(const char *socket_path, uint64_t bytes)
{
	losses_add(socket_path, (struct losses){.pages = bytes / (unsigned)getpagesize()});
}

/*
 * When the kernel allocates for a flusher, reclaim starts no I/O, which would be a request to this
 * very process. The main thread must be one too, because it has to act when writes are stalled.
 */
static int become_flusher(struct error *error)
{
	const int status = lockdown_io_flusher(true);

	return status ? error_set(error, status,
				  "PR_SET_IO_FLUSHER is refused: %s; mode = system needs "
				  "CAP_SYS_RESOURCE",
				  strerror(-status))
		      : 0;
}

static int start_afresh(struct swapdev *swapdev, const struct swapdev_config *config,
			struct error *error)
{
	uint64_t lost_bytes = 0;
	int status = device_prepare_kernel(&lost_bytes, error);

	record_loss(swapdev->socket_path, lost_bytes);
	status = status ?: add_zram(swapdev, config->zram, error);
	for (unsigned at = 0; at < (swapdev_has_zram(swapdev) ? DEVICES : 1); at++)
		status = status ?: open_device(swapdev, at, error);
	status = status ?: become_flusher(error);
	status = status ?: open_chip(swapdev, config, error);
	status = status ?: open_map(swapdev, config, error);
	status = status ?: sizes_settle(swapdev, config, error);
	status = status ?: start_serving(swapdev, config, error);
	return status ?: turn_on(swapdev, config->priority, error);
}

/* It is a flusher already, as its keeper is. */
static int take_over(struct swapdev *swapdev, const struct swapdev_config *config,
		     struct error *error)
{
	const struct estate *estate = swapdev->link->estate;
	int status = nand_adopt(config->flash_device, &swapdev->record->chip,
				&estate->fds[CHIP_ROLE], false, &swapdev->nand, error);

	inherit_devices(swapdev->devices, estate);
	swapdev->trouble = (enum flashlog_state)swapdev->record->trouble;
	status = status ?: open_map(swapdev, config, error);
	return status ?: start_serving(swapdev, config, error);
}

int swapdev_open(struct swapdev *swapdev, struct ev_loop *loop, struct link *link,
		 const struct swapdev_config *config, struct error *error)
{
	*swapdev = (struct swapdev){
		.link = link,
		.record = swapdev_record(link->estate->state),
		.loop = loop,
		.socket_path = config->socket_path,
		.helper = -1,
		.page_bytes = config->flash.page_bytes,
		.devices = {DEVICE_NONE, DEVICE_NONE},
		.idle_after_s = config->idle_after_s,
		.phase = SWAPDEV_STOPPED,
	};
	swapdev->engine = engine_new(loop, link, &swapdev->record->chip.counts, on_news, swapdev);
	if (!swapdev->engine)
		return error_set(error, -ENOMEM, "out of memory or descriptors");

	const int status = (link->is_successor ? take_over : start_afresh)(swapdev, config, error);

	if (status < 0)
		return status;
	swapdev->phase = SWAPDEV_SERVING;
	swapdev_watch(swapdev);
	swapdev_review(swapdev);
	return start_writeback(swapdev, error);
}

/* A swapoff may wait for any of the devices. */
static void release_devices(struct device devices[DEVICES], const char *socket_path)
{
	uint64_t lost_bytes[DEVICES];

	for (size_t at = DEVICES; at-- > 0;)
		lost_bytes[at] = device_disconnect(&devices[at]);
	record_loss(socket_path, lost_bytes[DEVICE_MAIN] + lost_bytes[DEVICE_THROTTLE]);
	for (size_t at = DEVICES; at-- > 0;)
		device_release(&devices[at], lost_bytes[at]);
}

void swapdev_clean_up(struct estate *estate, const char *socket_path)
{
	struct device devices[DEVICES];

	inherit_devices(devices, estate);
	for (size_t at = 0; at < DEVICES; at++)
		device_fail_requests(&devices[at]);
	/* The pages that it brings back need room, which only writing others out can make. */
	lockdown_io_flusher(false);
	release_devices(devices, socket_path);
}

void swapdev_close(struct swapdev *swapdev)
{
	/* Swap is still on if the daemon's start has failed after ours. */
	swapdev_stop(swapdev);
	while (!swapdev_has_ended(swapdev))
		ev_run(swapdev->loop, EVRUN_ONCE);
	ev_io_stop(swapdev->loop, &swapdev->helper_watcher);
	ev_timer_stop(swapdev->loop, &swapdev->helper_timer);
	ev_timer_stop(swapdev->loop, &swapdev->timer);
	ev_timer_stop(swapdev->loop, &swapdev->claim_timer);
	if (swapdev->helper >= 0)
		close(swapdev->helper);
	/* After a loss, the writeback may be waiting for a device. */
	for (size_t at = 0; swapdev->writeback && at < DEVICES; at++)
		device_fail_requests(&swapdev->devices[at]);
	writeback_free(swapdev->writeback);
	swapdev->writeback = NULL;
	ev_async_stop(swapdev->loop, &swapdev->messenger);
	for (size_t at = 0; swapdev->phase == SWAPDEV_STOPPED && at < DEVICES; at++)
		device_announce_end(&swapdev->devices[at]);
	/* The keeper takes the devices away. */
	for (size_t at = 0; at < DEVICES; at++)
		device_fail_requests(&swapdev->devices[at]);
	engine_free(swapdev->engine);
	for (size_t at = 0; at < DEVICES; at++)
		device_close(&swapdev->devices[at]);
	map_close(swapdev->map);
	spill_close(&swapdev->spill);
	if (swapdev->nand)
		nand_close(swapdev->nand);
}
