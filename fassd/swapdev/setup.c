/* The order in which a swap device's parts start and stop. */
#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/swapdev/swapdev.h"

#include <errno.h>
#include <sys/prctl.h>

#ifndef PR_SET_IO_FLUSHER
#define PR_SET_IO_FLUSHER 57
#endif

/* The pool only keeps the chip busy. Pages that stayed longer would die there, unknown to us. */
#define POOL_PAGES 16

/* Long enough for the OOM killer to free memory, and well below the driver's 30 s. */
#define PATIENCE_S 10

/* The kernel refuses a swap area of one page, and mkswap one of less than ten. */
#define LEAST_PAGES 10

/* Taking pages back into the pool would fill it, and a trace is a file, which takes memory. */
static struct store_config suited(struct store_config config)
{
	config.gc = STORE_GC_RELOCATE;
	config.trace_path = NULL;
	return config;
}

static int choose_size(struct swapdev *swapdev, uint64_t bytes, struct error *error)
{
	const struct nand_info *info = nand_info(swapdev->nand);
	uint32_t most = store_capacity_pages(swapdev->store, policy_spare_blocks(info->blocks));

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
	swapdev->pool_bytes = (size_t)POOL_PAGES * swapdev->page_bytes;
	if (store_fix(swapdev->store, swapdev->pages, swapdev->pool_bytes) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	return 0;
}

static int open_store(struct swapdev *swapdev, const struct swapdev_config *config,
		      struct error *error)
{
	const struct store_hooks hooks = engine_hooks(swapdev->engine);
	const struct store_config store = suited(config->store);
	int status = nand_open(config->flash, &swapdev->nand, error);

	if (status < 0)
		return status;
	nand_avoid_io_uring(swapdev->nand);
	if (nand_info(swapdev->nand)->is_simulated)
		log_warning(
			"a simulated chip is a file, and writing a file takes memory: unless "
			"it is on ramfs and fully written, swapping to it can hang the machine");
	status = store_open(swapdev->nand, &store, &hooks, &swapdev->store, error);
	return status ?: choose_size(swapdev, config->bytes, error);
}

/*
 * Threads inherit PR_SET_IO_FLUSHER. When the kernel allocates for one that has it, reclaim starts
 * no I/O, which would be a request to this very process. The main thread needs it too, because it
 * has to act just when writes are stalled.
 */
static int start_serving(struct swapdev *swapdev, const struct swapdev_config *config,
			 struct error *error)
{
	if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) < 0)
		return error_set(error, -errno,
				 "PR_SET_IO_FLUSHER is refused: %s; mode = system needs Linux 5.6 "
				 "and CAP_SYS_RESOURCE",
				 strerror(errno));

	int status = open_store(swapdev, config, error);
	const struct export_config export = {
		.socket = swapdev->device.socket,
		.page_bytes = swapdev->page_bytes,
		.pages = swapdev->pages,
		.patience_s = PATIENCE_S,
	};

	return status
		       ?: engine_start(swapdev->engine, swapdev->nand, swapdev->store, &export,
				       error);
}

static int ask_helper(const struct swapdev *swapdev, enum helper_command command)
{
	return helper_send(&swapdev->helper, command) ?: helper_receive(&swapdev->helper);
}

static int turn_on(struct swapdev *swapdev, struct error *error)
{
	const struct device *device = &swapdev->device;
	int status = device_set_size(device, swapdev->page_bytes, swapdev->pages);

	if (status == 0)
		status = ask_helper(swapdev, HELPER_CONNECT);
	if (status < 0)
		return error_set(error, status, "cannot start %s and set its queue in /sys: %s",
				 device->path, strerror(-status));
	status = ask_helper(swapdev, HELPER_SWAP_ON);
	if (status < 0)
		return error_set(error, status, "cannot turn swap on at %s: %s", device->path,
				 strerror(-status));
	return 0;
}

static void on_news(void *swapdev)
{
	swapdev_review(swapdev);
}

int swapdev_open(struct swapdev *swapdev, struct ev_loop *loop, const struct swapdev_config *config,
		 struct error *error)
{
	*swapdev = (struct swapdev){
		.loop = loop,
		.helper.socket = -1,
		.page_bytes = (uint32_t)config->store.page_bytes,
	};

	int status = device_claim(&swapdev->device, error);

	if (status < 0)
		return status;
	/* Before the chip is opened, so that it inherits neither the chip's lock nor the keys. */
	status = helper_start(&swapdev->helper, &swapdev->device, config->priority);
	if (status < 0)
		return error_set(error, status, "cannot start the helper process: %s",
				 strerror(-status));
	swapdev->engine = engine_new(loop, on_news, swapdev);
	if (!swapdev->engine)
		return error_set(error, -ENOMEM, "out of memory or descriptors");
	status = start_serving(swapdev, config, error);
	if (status == 0)
		status = turn_on(swapdev, error);
	if (status == 0)
		swapdev_watch(swapdev);
	return status;
}

void swapdev_close(struct swapdev *swapdev)
{
	/* Swap is still on if the daemon's start has failed after ours. */
	if (ev_is_active(&swapdev->helper_watcher)) {
		swapdev_stop(swapdev);
		while (!swapdev->has_stopped)
			ev_run(swapdev->loop, EVRUN_ONCE);
		if (!swapdev->is_lost)
			device_disconnect(&swapdev->device);
	}
	ev_io_stop(swapdev->loop, &swapdev->helper_watcher);
	ev_timer_stop(swapdev->loop, &swapdev->timer);
	engine_free(swapdev->engine);
	device_close(&swapdev->device);
	helper_stop(&swapdev->helper);
	/* The helper has done this, unless it was the one to be killed. */
	if (swapdev->is_lost)
		device_abandon(&swapdev->device);
	store_close(swapdev->store);
	if (swapdev->nand)
		nand_close(swapdev->nand);
}

void swapdev_reconfigure(struct swapdev *swapdev, const struct store_config *config)
{
	const struct store_config store = suited(*config);

	engine_reconfigure(swapdev->engine, &store);
}
