#include "fassd/swapdev/sizes.h"

#include "common/util.h"
#include "fassd/base/roster.h"
#include "fassd/swapdev/aging.h"

#include <errno.h>
#include <unistd.h>

/* The backlog's labels and holes take less than this share of what it holds. */
#define BACKLOG_SLACK_SHARE 16

/* The kernel refuses a swap area of one page, and mkswap one of less than ten. */
#define LEAST_PAGES 10

/* Behind zram, the chip holds at most this many pages in the place of one. */
#define BEST_RATIO 8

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
		swapdev->record->pages = given ?: capacity;
		return MIN(swapdev->record->pages, capacity);
	}
	swapdev->record->pages =
		given
			?: aging_swap_pages(capacity, (uint64_t)sysconf(_SC_PHYS_PAGES),
					    swapdev->page_bytes);
	return MIN(MIN(swapdev->record->pages, capacity * BEST_RATIO), ROSTER_MASK / 2);
}

static int check_size(struct swapdev *swapdev, uint32_t capacity, struct error *error)
{
	const char *flash = nand_info(swapdev->nand)->device;

	if (capacity < LEAST_PAGES)
		return error_set(
			error, -ENOSPC,
			"%s is too small for mode = system; use a larger partition or volume",
			flash);
	if (!swapdev_has_zram(swapdev) && swapdev->record->pages > capacity)
		return error_set(
			error, -ENOSPC,
			"swap-size is more than %s can always hold, and there is no zram in "
			"front; set it to auto, or to at most %lluK",
			flash, (unsigned long long)capacity * swapdev->page_bytes / 1024);
	return 0;
}

void sizes_plan(struct swapdev *swapdev, const struct swapdev_config *config)
{
	struct swapdev_record *record = swapdev->record;
	const uint32_t most = choose_size(swapdev, config->bytes,
					  capacity_pages(swapdev, config->flash.parity, 0));
	const uint64_t spill_pages =
		MIN(most + most / BACKLOG_SLACK_SHARE, (uint64_t)sysconf(_SC_PHYS_PAGES));

	record->map_pages = most + (swapdev_has_zram(swapdev) ? THROTTLE_PAGES : 0);
	/* A 32-bit process has no address space for more. */
	record->most_spill_bytes =
		MIN(spill_pages, SIZE_MAX / 4 / swapdev->page_bytes) * swapdev->page_bytes +
		policy_least_backlog_bytes(swapdev->page_bytes);
}

int sizes_settle(struct swapdev *swapdev, const struct swapdev_config *config, struct error *error)
{
	const uint32_t capacity = capacity_pages(swapdev, config->flash.parity,
						 flashlog_stats(map_log(swapdev->map)).bad_blocks);

	swapdev->record->device_pages = choose_size(swapdev, config->bytes, capacity);
	return check_size(swapdev, capacity, error);
}
