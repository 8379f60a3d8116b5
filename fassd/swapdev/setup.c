/* The order in which a swap device's parts start and stop. */
#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/losses.h"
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

static uint32_t capacity_when_old(const struct swapdev *swapdev)
{
	return swapdev_capacity_pages(swapdev,
				      policy_spare_blocks(nand_info(swapdev->nand)->blocks));
}

static int choose_size(struct swapdev *swapdev, uint64_t bytes, struct error *error)
{
	const struct nand_info *info = nand_info(swapdev->nand);
	uint32_t most = capacity_when_old(swapdev);

	if (most < LEAST_PAGES)
		return error_set(
			error, -ENOSPC,
			"%s is too small for mode = system; use a larger partition or volume",
			info->device);
	if (bytes / swapdev->page_bytes > most)
		return error_set(error, -ENOSPC,
				 "swap-size is more than %s can always hold; set it to auto, or to "
				 "at most %lluK",
				 info->device,
				 (unsigned long long)most * swapdev->page_bytes / 1024);
	swapdev->pages = bytes ? (uint32_t)(bytes / swapdev->page_bytes) : most;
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
	const uint32_t most = capacity_when_old(swapdev);
	const struct map_config map = {
		.flash = config->flash,
		.limits = config->limits,
		.pages = (uint32_t)MIN(most, config->bytes / swapdev->page_bytes ?: most),
		.progress = engine_progress,
		.context = swapdev->engine,
	};

	status = map_open(swapdev->nand, &map, &swapdev->map, error);
	return status ?: choose_size(swapdev, config->bytes, error);
}

/* No thread that the kernel waits for may make a page fault. */
static int secure_memory(struct swapdev *swapdev, struct error *error)
{
	uint64_t pages = MIN(swapdev->pages + swapdev->pages / BACKLOG_SLACK_SHARE,
			     (uint64_t)sysconf(_SC_PHYS_PAGES));
	/* A 32-bit process has no address space for more. */
	size_t most_bytes =
		(size_t)MIN(pages, SIZE_MAX / 4 / swapdev->page_bytes) * swapdev->page_bytes;
	int status = lockdown_all_memory();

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
	status = open_map(swapdev, config, error) ?: secure_memory(swapdev, error);

	const struct export_config export = {
		.nand = swapdev->nand,
		.socket = swapdev->device.socket,
		.page_bytes = swapdev->page_bytes,
		.pages = swapdev->pages,
		.queue_places = DEVICE_QUEUE_PLACES,
		.read_patience_s = READ_PATIENCE_S,
		.write_patience_s = WRITE_PATIENCE_S,
	};

	return status ?: engine_start(swapdev->engine, swapdev->map, &export, error);
}

static int turn_on(struct swapdev *swapdev, int priority, struct error *error)
{
	struct device *device = &swapdev->device;
	int status = device_connect(device, swapdev->page_bytes, swapdev->pages, error);

	if (status < 0)
		return status;
	status = helper_start(&swapdev->helper, device, swapdev->socket_path);
	if (status < 0)
		return error_set(error, status, "cannot start the helper process: %s",
				 strerror(-status));
	status = device_swap_on(device, priority);
	if (status < 0)
		return error_set(error, status, "cannot turn swap on at %s: %s", device->path,
				 strerror(-status));
	swapdev->phase = SWAPDEV_SERVING;
	swapdev_watch(swapdev);
	return 0;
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
		.parity = config->flash.parity,
		.phase = SWAPDEV_STOPPED,
	};

	int status = device_prepare(&swapdev->device, &lost_bytes, error);

	record_loss(swapdev, lost_bytes);
	if (status < 0)
		return status;
	swapdev->engine = engine_new(loop, on_news, swapdev);
	if (!swapdev->engine)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	return start_serving(swapdev, config, error) ?: turn_on(swapdev, config->priority, error);
}

/* The helper does this as it ends, unless there is none or it has been killed. */
static void release_device(struct swapdev *swapdev)
{
	if (swapdev->phase == SWAPDEV_STOPPED)
		device_announce_end(&swapdev->device);
	helper_stop(&swapdev->helper);

	uint64_t lost_bytes = device_disconnect(&swapdev->device);

	record_loss(swapdev, lost_bytes);
	device_release(&swapdev->device, lost_bytes);
}

void swapdev_close(struct swapdev *swapdev)
{
	struct device *device = &swapdev->device;

	/* Swap is still on if the daemon's start has failed after ours. */
	swapdev_stop(swapdev);
	while (!swapdev_has_ended(swapdev))
		ev_run(swapdev->loop, EVRUN_ONCE);
	ev_io_stop(swapdev->loop, &swapdev->helper_watcher);
	ev_timer_stop(swapdev->loop, &swapdev->helper_timer);
	ev_timer_stop(swapdev->loop, &swapdev->timer);
	if (device->fd >= 0)
		release_device(swapdev);
	engine_free(swapdev->engine);
	device_close(device);
	map_close(swapdev->map);
	spill_close(&swapdev->spill);
	if (swapdev->nand)
		nand_close(swapdev->nand);
}
