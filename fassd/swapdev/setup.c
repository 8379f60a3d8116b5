/* The order in which a swap device's parts start and stop. */
#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/base/roster.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/losses.h"
#include "fassd/swapdev/aging.h"
#include "fassd/swapdev/swapdev.h"

#include <errno.h>
#include <unistd.h>

/* A failed read costs a page, so it waits long for the chip's holder to let go. */
#define READ_PATIENCE_S 10

/*
 * A failed write costs nothing, and may be the only way on: the pages that reclaim has freed can be
 * stuck in the kernel's per-CPU lists, which only a reclaim that gets further drains.
 */
#define WRITE_PATIENCE_S 2

/* The backlog's labels and holes take less than this share of what it holds. */
#define BACKLOG_SLACK_SHARE 16

/* The kernel refuses a swap area of one page, and mkswap one of less than ten. */
#define LEAST_PAGES 10

/* The throttle must not fill up before reclaim has come to wait for it. */
#define THROTTLE_PAGES 512

/* Behind zram, the chip holds at most this many pages in the place of one. */
#define BEST_RATIO 8

static int add_zram(struct swapdev *swapdev, enum swapdev_zram wish, struct error *error)
{
	struct error cause;
	int status =
		wish == SWAPDEV_ZRAM_OFF ? 0 : zram_add(&swapdev_device(swapdev)->zram, &cause);

	if (status < 0 && wish == SWAPDEV_ZRAM_ON)
		return error_set(error, status, "zram = on, but %s; set zram = auto or off",
				 cause.text);
	if (status < 0)
		log_info("swapping straight to flash, as %s", cause.text);
	return 0;
}

/* What the chip can always hold, even when it is old. */
static uint32_t capacity_pages(const struct swapdev *swapdev, bool parity, uint32_t bad_blocks)
{
	const struct nand_info *info = nand_info(swapdev->nand);

	return flashlog_capacity_pages(info, parity, swapdev->page_bytes,
				       bad_blocks + policy_spare_blocks(info->blocks));
}

/* Sets the size of the swap area. Returns that of the NBD device. */
static uint32_t choose_size(struct swapdev *swapdev, uint64_t bytes, uint32_t capacity)
{
	const uint32_t given = (uint32_t)MIN(bytes / swapdev->page_bytes, UINT32_MAX);

	if (!swapdev_has_zram(swapdev)) {
		swapdev->pages = given ?: capacity;
		return MIN(swapdev->pages, capacity);
	}
	swapdev->pages = given
				 ?: aging_swap_pages(capacity, (uint64_t)sysconf(_SC_PHYS_PAGES),
						     swapdev->page_bytes);
	return MIN(MIN(swapdev->pages, capacity * BEST_RATIO), ROSTER_MASK / 2);
}

static int check_size(struct swapdev *swapdev, uint32_t capacity, struct error *error)
{
	const char *flash = nand_info(swapdev->nand)->device;

	if (capacity < LEAST_PAGES)
		return error_set(
			error, -ENOSPC,
			"%s is too small for mode = system; use a larger partition or volume",
			flash);
	if (!swapdev_has_zram(swapdev) && swapdev->pages > capacity)
		return error_set(
			error, -ENOSPC,
			"swap-size is more than %s can always hold, and there is no zram in "
			"front; set it to auto, or to at most %lluK",
			flash, (unsigned long long)capacity * swapdev->page_bytes / 1024);
	return 0;
}

static int open_map(struct swapdev *swapdev, const struct swapdev_config *config,
		    struct error *error)
{
	int status = nand_open(config->flash_device, &swapdev->nand, error);

	if (status < 0)
		return status;
	nand_avoid_io_uring(swapdev->nand);
	if (nand_info(swapdev->nand)->is_simulated)
		log_warning(
			"a simulated chip is a file, and writing a file takes memory: unless "
			"it is on ramfs and fully written, swapping to it can hang the machine");

	/* Until the log is open no block is known to be bad, so this is an upper bound. */
	const uint32_t most = choose_size(swapdev, config->bytes,
					  capacity_pages(swapdev, config->flash.parity, 0));
	const struct map_config map = {
		.flash = config->flash,
		.limits = config->limits,
		.pages = most + (swapdev_has_zram(swapdev) ? THROTTLE_PAGES : 0),
		.first_unannounced = swapdev_has_zram(swapdev) ? THROTTLE_PAGES : most,
		.progress = engine_progress,
		.context = swapdev->engine,
	};

	status = map_open(swapdev->nand, &map, &swapdev->map, error);
	if (status < 0)
		return status;

	const uint32_t capacity = capacity_pages(swapdev, config->flash.parity,
						 flashlog_stats(map_log(swapdev->map)).bad_blocks);

	swapdev->device_pages = choose_size(swapdev, config->bytes, capacity);
	return check_size(swapdev, capacity, error);
}

/*
 * No thread that the kernel waits for may have to read its code, since that could take the chip, or
 * swap. Without zram it takes no new page either. With zram, reclaim waits for it only in a burst,
 * and reserve.h then gets it a page as it does a reply's buffer.
 */
static int secure_memory(struct swapdev *swapdev, enum compression compression, struct error *error)
{
	static const char *const codecs[] = {[COMPRESSION_ZSTD] = "libzstd.",
					     [COMPRESSION_LZ4] = "liblz4.",
					     [COMPRESSION_NONE] = NULL};
	const char *const libraries[] = {
		"ld-",	     "ld64.",	  "ld.",	"libc.",  "libc-",	"libpthread",
		"libuClibc", "libgcc_s.", "libatomic.", "libev.", "libsodium.", codecs[compression],
		NULL};
	uint64_t pages = MIN(swapdev->device_pages + swapdev->device_pages / BACKLOG_SLACK_SHARE,
			     (uint64_t)sysconf(_SC_PHYS_PAGES));
	/* A 32-bit process has no address space for more. */
	size_t most_bytes =
		(size_t)MIN(pages, SIZE_MAX / 4 / swapdev->page_bytes) * swapdev->page_bytes;
	int status = lockdown_for_swap(libraries, !swapdev_has_zram(swapdev));

	if (status < 0)
		return error_set(error, status,
				 "mode = system cannot lock its memory: %s; grant CAP_IPC_LOCK",
				 strerror(-status));
	swapdev->backlog_bytes = policy_least_backlog_bytes(swapdev->page_bytes);
	if (spill_open(&swapdev->spill, most_bytes + swapdev->backlog_bytes) < 0 ||
	    spill_resize(&swapdev->spill, swapdev->backlog_bytes) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	map_lend(swapdev->map, swapdev->spill.base, swapdev->backlog_bytes);
	return 0;
}

/*
 * When the kernel allocates for a flusher, reclaim starts no I/O, which would be a request to this
 * very process. The main thread must be one too, because it has to act when writes are stalled.
 */
static int start_serving(struct swapdev *swapdev, const struct swapdev_config *config,
			 struct error *error)
{
	int status = lockdown_io_flusher(true);

	if (status < 0)
		return error_set(error, status,
				 "PR_SET_IO_FLUSHER is refused: %s; mode = system needs "
				 "CAP_SYS_RESOURCE",
				 strerror(-status));
	status = open_map(swapdev, config, error)
			 ?: secure_memory(swapdev, config->flash.compression, error);

	const struct export_config export = {
		.nand = swapdev->nand,
		.socket = swapdev_device(swapdev)->socket,
		.page_bytes = swapdev->page_bytes,
		.pages = swapdev->device_pages,
		.queue_places = DEVICE_QUEUE_PLACES,
		.read_patience_s = READ_PATIENCE_S,
		.write_patience_s = WRITE_PATIENCE_S,
		.first_number = swapdev_has_zram(swapdev) ? THROTTLE_PAGES : 0,
		.is_backing = swapdev_has_zram(swapdev),
	};
	struct export_config throttle = export;

	throttle.socket = swapdev->devices[HELPER_THROTTLE].socket;
	throttle.pages = THROTTLE_PAGES;
	throttle.first_number = 0;
	throttle.is_backing = false;
	return status
		       ?: engine_start(swapdev->engine, swapdev->map, &export,
				       swapdev_has_zram(swapdev) ? &throttle : NULL, error);
}

static int connect_devices(struct swapdev *swapdev, struct error *error)
{
	struct device *device = swapdev_device(swapdev);
	int status = device_connect(device, swapdev->page_bytes, swapdev->device_pages, error);

	if (status < 0 || !swapdev_has_zram(swapdev))
		return status;
	return zram_format(&device->zram, device->path, swapdev->pages, error)
		       ?: device_connect(&swapdev->devices[HELPER_THROTTLE], swapdev->page_bytes,
					 THROTTLE_PAGES, error);
}

static int start_writeback(struct swapdev *swapdev, struct error *error)
{
	if (!swapdev_has_zram(swapdev))
		return 0;
	swapdev->writeback = writeback_start(&(struct writeback_config){
		.engine = swapdev->engine,
		.map = swapdev->map,
		.zram = &swapdev_device(swapdev)->zram,
		.zram_pages = swapdev->pages,
		.backing_pages = swapdev->device_pages,
		.throttle_pages = THROTTLE_PAGES,
		.throttle = swapdev->devices[HELPER_THROTTLE].name,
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
	status = helper_start(&swapdev->helper, swapdev->devices, swapdev->socket_path);
	if (status < 0)
		return error_set(error, status, "cannot start the helper process: %s",
				 strerror(-status));
	status = device_swap_on(swapdev_device(swapdev), priority);
	if (status < 0)
		return error_set(error, status, "cannot turn swap on at %s: %s",
				 swapdev_area_path(swapdev), strerror(-status));
	swapdev->phase = SWAPDEV_SERVING;
	swapdev_watch(swapdev);
	return start_writeback(swapdev, error);
}

static void on_news(void *swapdev)
{
	swapdev_review(swapdev);
}

static void record_loss(const struct swapdev *swapdev, uint64_t bytes)
{
	losses_add(swapdev->socket_path, (struct losses){.pages = bytes / swapdev->page_bytes});
}

int swapdev_open(struct swapdev *swapdev, struct ev_loop *loop, const struct swapdev_config *config,
		 struct error *error)
{
	uint64_t lost_bytes = 0;

	*swapdev = (struct swapdev){
		.loop = loop,
		.socket_path = config->socket_path,
		.helper.socket = -1,
		.page_bytes = config->flash.page_bytes,
		.devices = {DEVICE_NONE, DEVICE_NONE},
		.idle_after_s = config->idle_after_s,
		.phase = SWAPDEV_STOPPED,
	};

	int status = device_prepare_kernel(&lost_bytes, error);

	record_loss(swapdev, lost_bytes);
	status = status ?: add_zram(swapdev, config->zram, error) ?: device_open(swapdev_device(swapdev), error);
	if (status == 0 && swapdev_has_zram(swapdev))
		status = device_open(&swapdev->devices[HELPER_THROTTLE], error);
	if (status < 0)
		return status;
	swapdev->engine = engine_new(loop, on_news, swapdev);
	if (!swapdev->engine)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	return start_serving(swapdev, config, error) ?: turn_on(swapdev, config->priority, error);
}

/* The helper does this as it ends, unless there is none or it has been killed. */
static void release_devices(struct swapdev *swapdev)
{

	for (size_t at = 0; swapdev->phase == SWAPDEV_STOPPED && at < HELPER_DEVICES; at++)
		device_announce_end(&swapdev->devices[at]);
	helper_stop(&swapdev->helper);
	for (size_t at = HELPER_DEVICES; at-- > 0;) {
		struct device *device = &swapdev->devices[at];

		uint64_t lost_bytes = device_disconnect(device);

		record_loss(swapdev, lost_bytes);
		device_release(device, lost_bytes);
	}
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
	/* After a loss, the writeback may be waiting for a device. */
	for (size_t at = 0; swapdev->writeback && at < HELPER_DEVICES; at++)
		device_fail_requests(&swapdev->devices[at]);
	writeback_free(swapdev->writeback);
	swapdev->writeback = NULL;
	ev_async_stop(swapdev->loop, &swapdev->messenger);
	release_devices(swapdev);
	engine_free(swapdev->engine);
	for (size_t at = 0; at < HELPER_DEVICES; at++)
		device_close(&swapdev->devices[at]);
	map_close(swapdev->map);
	spill_close(&swapdev->spill);
	if (swapdev->nand)
		nand_close(swapdev->nand);
}
