#include "libnandio/ubidev.h"

#include "common/units.h"
#include "common/util.h"
#include "libnandio/sysfs.h"

#include <errno.h>
#include <fcntl.h>
#include <libubi.h>
#include <stdio.h>
#include <unistd.h>

/* The kernel's UBI_MAX_DEVICES. */
#define MAX_DEVICES 32

/* The flash log needs 12 blocks, and with fewer than this mode = system has next to no room. */
#define LEAST_VOLUME_BLOCKS 16

static const char *const attributes[UBIDEV_FIGURES] = {
	[UBIDEV_GOOD] = "total_eraseblocks",	[UBIDEV_BAD] = "bad_peb_count",
	[UBIDEV_RESERVED] = "reserved_for_bad", [UBIDEV_AVAILABLE] = "avail_eraseblocks",
	[UBIDEV_ERASE_MAX] = "max_ec",
};

int ubidev_open(struct ubidev *ubidev, int number)
{
	int status = 0;

	for (size_t i = 0; i < UBIDEV_FIGURES; i++) {
		char path[64];

		snprintf(path, sizeof(path), SYSFS_UBI "%d/%s", number, attributes[i]);
		ubidev->fds[i] = open(path, O_RDONLY | O_CLOEXEC);
		if (ubidev->fds[i] < 0)
			status = -errno;
	}
	return status ?: ubidev_update(ubidev);
}

void ubidev_close(struct ubidev *ubidev)
{
	for (size_t i = 0; i < UBIDEV_FIGURES; i++)
		if (ubidev->fds[i] >= 0)
			close(ubidev->fds[i]);
}

int ubidev_update(struct ubidev *ubidev)
{
	for (size_t i = 0; i < UBIDEV_FIGURES; i++) {
		int figure = sysfs_reread(ubidev->fds[i]);

		if (figure < 0)
			return -EIO;
		ubidev->figures[i] = (uint32_t)figure;
	}
	return 0;
}

struct nand_wear ubidev_wear(const struct ubidev *ubidev)
{
	uint32_t bad_blocks = ubidev->figures[UBIDEV_BAD];

	return (struct nand_wear){
		.blocks = ubidev->figures[UBIDEV_GOOD] + bad_blocks,
		.bad_blocks = bad_blocks,
		.spare_blocks =
			ubidev->figures[UBIDEV_RESERVED] + ubidev->figures[UBIDEV_AVAILABLE],
		.erase_max = ubidev->figures[UBIDEV_ERASE_MAX],
	};
}

/*
 * A fifth of the 20 blocks in 1,024 that UBI reserves. One would not do, because UBI erases in the
 * background: a block that FASS has given back can still fail after FASS has stopped.
 */
uint32_t ubidev_spare_floor(uint32_t blocks)
{
	return MAX(blocks / 256, 2);
}

uint32_t ubidev_room_blocks(uint32_t blocks, uint32_t reserved, uint32_t available)
{
	uint32_t wanted = ubidev_spare_floor(blocks) + 1;
	uint32_t lacking = wanted - MIN(reserved, wanted);

	return available - MIN(lacking, available);
}

int ubidev_on_partition(int mtd_number)
{
	for (int number = 0; number < MAX_DEVICES; number++) {
		char path[64];

		snprintf(path, sizeof(path), SYSFS_UBI "%d/mtd_num", number);
		if (sysfs_number(path) == mtd_number)
			return number;
	}
	return -1;
}

struct ubidev_advice ubidev_advise(int number)
{
	libubi_t library = libubi_open();
	struct ubidev_advice advice = {0};
	struct ubi_dev_info device = {0};
	struct ubi_vol_info volume;
	bool has_volume = false;

	if (library) {
		has_volume = ubi_get_dev_info1(library, number, &device) == 0 &&
			     ubi_get_vol_info1_nm(library, number, "swap", &volume) == 0;
		libubi_close(library);
	}

	uint32_t room = ubidev_room_blocks((uint32_t)(device.total_lebs + device.bad_count),
					   (uint32_t)device.bad_rsvd, (uint32_t)device.avail_lebs);

	if (has_volume) {
		snprintf(advice.state, sizeof(advice.state),
			 "ubi%d, which has a volume 'swap' of %s", number,
			 units_size((uint64_t)volume.rsvd_bytes).text);
		snprintf(advice.remedy, sizeof(advice.remedy), "set device = ubi%d:swap", number);
		return advice;
	}
	snprintf(advice.state, sizeof(advice.state), "ubi%d, which has %s free", number,
		 units_size((uint64_t)room * (uint64_t)device.leb_size).text);
	advice.blocks = room >= LEAST_VOLUME_BLOCKS ? room : 0;
	if (advice.blocks)
		snprintf(advice.remedy, sizeof(advice.remedy),
			 "run 'ubimkvol /dev/ubi%d -N swap -S %u' and set device = ubi:swap",
			 number, room);
	else
		snprintf(advice.remedy, sizeof(advice.remedy),
			 "first make room by shrinking or removing another, as the set-up guide "
			 "describes");
	return advice;
}
