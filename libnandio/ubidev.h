/*
 * A UBI device as a whole: its wear, its spare blocks and its room for another volume. All of its
 * volumes share these, and one of them is usually the root file system.
 */
#pragma once

#include "libnandio/nandio.h"

#include <stdatomic.h>
#include <stddef.h>

/* Add a device's number to get its directory. */
#define SYSFS_UBI "/sys/class/ubi/ubi"

enum ubidev_figure {
	UBIDEV_GOOD,
	UBIDEV_BAD,
	UBIDEV_RESERVED,  /* for blocks that go bad */
	UBIDEV_AVAILABLE, /* in no volume; UBI takes these once the reserved ones are gone */
	UBIDEV_ERASE_MAX,
	UBIDEV_FIGURES,
};

/* The files stay open, so that reading them again allocates nothing. */
struct ubidev {
	int fds[UBIDEV_FIGURES];
	_Atomic uint32_t figures[UBIDEV_FIGURES];
};

/* Reads the figures once. Returns 0 or an error. Call ubidev_close() in either case. */
int ubidev_open(struct ubidev *ubidev, int number);
void ubidev_close(struct ubidev *ubidev);

/* Any thread may call these two. The first reads sysfs, and returns 0 or -EIO. */
int ubidev_update(struct ubidev *ubidev);
struct nand_wear ubidev_wear(const struct ubidev *ubidev);

/*
 * UBI makes every volume read-only when a block goes bad and it has no spare one. So FASS writes
 * only while there are more spare blocks than this, on a device of `blocks`.
 */
uint32_t ubidev_spare_floor(uint32_t blocks);

/* The blocks that a new volume can have, and still leave more spare ones than that floor. */
uint32_t ubidev_room_blocks(uint32_t blocks, uint32_t reserved, uint32_t available);

/* The number of the UBI device that holds /dev/mtdN, or -1. */
int ubidev_on_partition(int mtd_number);

struct ubidev_advice {
	char state[96];	  /* "ubi0, which has 12.0 MiB free" */
	char remedy[160]; /* "run: ubimkvol ..." */
	uint32_t blocks;  /* of the volume that the remedy makes, or 0 */
};

/* Says how to get a volume for swap on this device. */
struct ubidev_advice ubidev_advise(int number);
