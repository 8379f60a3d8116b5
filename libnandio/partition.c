#include "libnandio/partition.h"

#include "libnandio/inuse.h"
#include "libnandio/sysfs.h"

#include <errno.h>
#include <linux/major.h>
#include <mtd/mtd-user.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define SEE_PARTITIONS "/proc/mtd lists the partitions"

/* libmtd prints its own complaints, so it is asked only about partitions that exist. */
static bool describe(struct partition *partition, int number)
{
	return partition->library && mtd_dev_present(partition->library, number) &&
	       mtd_get_dev_info1(partition->library, number, &partition->info) == 0;
}

static int find_by_name(struct partition *partition, const char *name, struct error *error)
{
	struct mtd_info all;
	int found = -1;

	if (!partition->library || mtd_get_info(partition->library, &all) < 0)
		all.highest_mtd_num = -1;
	for (int number = 0; number <= all.highest_mtd_num; number++) {
		if (!describe(partition, number) || strcmp(partition->info.name, name) != 0)
			continue;
		if (found >= 0)
			return error_set(error, -ENOTUNIQ,
					 "both /dev/mtd%d and /dev/mtd%d are named '%s'; "
					 "give the one you mean by its number",
					 found, number, name);
		found = number;
	}
	if (found < 0 || !describe(partition, found))
		return error_set(error, -ENODEV,
				 "no MTD partition is named '%.128s'; " SEE_PARTITIONS, name);
	snprintf(partition->node, sizeof(partition->node), "/dev/mtd%d", found);
	return 0;
}

/* Each partition has two character devices: an even minor number, and an odd one for reading. */
static int find_by_path(struct partition *partition, const char *path, struct error *error)
{
	struct stat node;

	if (strlen(path) >= sizeof(partition->node))
		return error_set(error, -ENAMETOOLONG,
				 "the path %.64s... is too long; use /dev/mtdN", path);
	if (stat(path, &node) < 0)
		return error_set(error, -errno, "cannot find %s: %s; " SEE_PARTITIONS, path,
				 strerror(errno));

	int minor = (int)minor(node.st_rdev);

	if (S_ISBLK(node.st_mode) && major(node.st_rdev) == MTD_BLOCK_MAJOR)
		return error_set(error, -ENODEV,
				 "%s is a block device; use the raw one, /dev/mtd%d", path, minor);
	if (!S_ISCHR(node.st_mode) || major(node.st_rdev) != MTD_CHAR_MAJOR)
		return error_set(
			error, -ENODEV,
			"%s is not NAND flash, nor any MTD device; use /dev/mtdN, /dev/ubiX_Y, or "
			"sim:FILE for a simulated chip",
			path);
	if (minor % 2)
		return error_set(error, -EROFS, "%s is read-only; use /dev/mtd%d", path, minor / 2);
	if (!describe(partition, minor / 2))
		return error_set(error, -ENODEV, "%s has no partition behind it; " SEE_PARTITIONS,
				 path);
	memcpy(partition->node, path, strlen(path) + 1);
	return 0;
}

static int judge(const struct partition *partition, struct error *error)
{
	const struct mtd_dev_info *info = &partition->info;

	if (info->type != MTD_NANDFLASH && info->type != MTD_MLCNANDFLASH)
		return error_set(error, -ENODEV,
				 "%s (%s) is not NAND flash but of type '%s'; "
				 "choose a partition of a NAND chip",
				 partition->node, info->name, info->type_str);
	if (!info->writable)
		return error_set(error, -EROFS,
				 "%s (%s) is read-only; remove 'read-only' from its device-tree "
				 "node or 'ro' from mtdparts, and align it to erase blocks",
				 partition->node, info->name);
	return inuse_check(info->mtd_num, error);
}

int partition_find(struct partition *partition, const struct device *device, struct error *error)
{
	partition->library = libmtd_open();

	int status = device->kind == DEVICE_MTD_NAME
			     ? find_by_name(partition, device->target, error)
			     : find_by_path(partition, device->target, error);

	if (status == 0)
		status = judge(partition, error);
	if (status < 0)
		partition_forget(partition);
	return status;
}

void partition_forget(struct partition *partition)
{
	if (partition->library)
		libmtd_close(partition->library);
}

uint32_t partition_flip_threshold(const struct partition *partition)
{
	char path[64];

	snprintf(path, sizeof(path), SYSFS_MTD "%d/bitflip_threshold", partition->info.mtd_num);

	int threshold = sysfs_number(path);

	return threshold > 0 ? (uint32_t)threshold : 1;
}
