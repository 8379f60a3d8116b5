/*
 * Makes a flash log the kernel's swap device, or the backing device of a zram in front of it. It
 * knows no control socket, and it kills no process. docs/system.md gives the reasons for its parts.
 */
#pragma once

#include "fassd/swapdev/device.h"
#include "fassd/swapdev/engine.h"
#include "fassd/swapdev/helper.h"
#include "fassd/swapdev/policy.h"
#include "fassd/swapdev/spill.h"
#include "fassd/swapdev/writeback.h"

enum swapdev_zram {
	SWAPDEV_ZRAM_OFF,
	SWAPDEV_ZRAM_ON,
	SWAPDEV_ZRAM_AUTO,
};

struct swapdev_config {
	const char *flash_device;
	const char *socket_path; /* for fassd/kernel/losses.h; must outlast the device */
	struct flashlog_config flash;
	struct flashlog_limits limits;
	enum swapdev_zram zram;
	uint64_t idle_after_s; /* as in aging.h */
	uint64_t bytes;	       /* of the swap area; 0 for the automatic size */
	int priority;	       /* negative: the kernel's default */
};

/*
 *   SERVING ──▶ STOPPING ◀──▶ WAITING, for the pages to fit in RAM
 *      │           │             │
 *      └───────────┴─────────────┴──▶ STOPPED, or LOST with swap still on
 */
enum swapdev_phase {
	SWAPDEV_SERVING,
	SWAPDEV_STOPPING,
	SWAPDEV_WAITING,
	SWAPDEV_STOPPED,
	SWAPDEV_LOST,
};

/* What a successor and the keeper know of it, beside the vault. It is in the state's `mode`. */
struct swapdev_record {
	struct device_record devices[DEVICES];
	struct nand_papers chip;
	struct writeback_record writeback;
	uint64_t most_spill_bytes;
	uint64_t earned_erases; /* the overdrawn ones from before the present rationing */
	uint32_t pages;		/* of the swap area */
	uint32_t device_pages;
	uint32_t map_pages;
	uint32_t trouble;
};

_Static_assert(sizeof(struct swapdev_record) <= STATE_MODE_BYTES, "it fits");

static inline struct swapdev_record *swapdev_record(struct state *state)
{
	return (void *)state->mode;
}

struct swapdev {
	struct link *link;
	struct swapdev_record *record;
	struct ev_loop *loop;
	const char *socket_path;
	struct device devices[DEVICES];
	int helper; /* its socket, or -1 */
	struct nand *nand;
	struct map *map;
	struct engine *engine;
	struct writeback *writeback; /* NULL unless swap is on at zram */
	uint64_t idle_after_s;
	struct spill spill;
	uint32_t page_bytes;
	size_t backlog_bytes; /* what the map may use of the spill */

	enum swapdev_phase phase;
	enum flashlog_state trouble;
	bool has_told_of_waiting;
	struct export_status told; /* of which the log has heard */

	ev_io helper_watcher;
	ev_timer helper_timer;
	ev_timer timer;
	ev_timer claim_timer;
	ev_async messenger; /* from the writeback */
};

/*
 * Returns once swap is on, or has been taken over. Call swapdev_close() whatever the result, unless
 * a takeover has failed.
 */
int swapdev_open(struct swapdev *swapdev, struct ev_loop *loop, struct link *link,
		 const struct swapdev_config *config, struct error *error);

/* Turns swap off first, if it is still on. */
void swapdev_close(struct swapdev *swapdev);

/* For the keeper. The first ends the devices that the last daemon has left. */
void swapdev_clean_up(struct estate *estate, const char *socket_path);
int swapdev_lock_code(enum compression compression, bool with_data);

/* Turns swap off as soon as its pages fit in RAM. Call it at each SIGTERM. */
void swapdev_stop(struct swapdev *swapdev);

void swapdev_configure(struct swapdev *swapdev, struct flashlog_limits limits,
		       uint64_t idle_after_s);

static inline struct device *swapdev_device(struct swapdev *swapdev)
{
	return &swapdev->devices[DEVICE_MAIN];
}

static inline bool swapdev_has_zram(const struct swapdev *swapdev)
{
	return *swapdev->devices[DEVICE_MAIN].zram.name;
}

/* The swap area's node: zram's, or else the NBD device's. */
static inline const char *swapdev_area_path(const struct swapdev *swapdev)
{
	const struct device *device = &swapdev->devices[DEVICE_MAIN];

	return *device->zram.name ? device->zram.path : device->path;
}

static inline bool swapdev_has_ended(const struct swapdev *swapdev)
{
	return swapdev->phase >= SWAPDEV_STOPPED;
}

/* For the files of this folder. The first looks at the chip, and does what the policy says. */
void swapdev_review(struct swapdev *swapdev);
void swapdev_watch(struct swapdev *swapdev);
