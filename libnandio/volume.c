#include "libnandio/volume.h"

#include "libnandio/lock.h"
#include "libnandio/sysfs.h"
#include "libnandio/ubidev.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SEE_VOLUMES "'ubinfo -a' lists the volumes"

/* Each try that finds the volume busy puts a line in the kernel's log. */
#define RETRY_US 125000

/* NOR flash is programmed in bytes. */
#define LEAST_NAND_PAGE_BYTES 256

/* The kernel's name for a character device of UBI, such as "ubi0_1". Returns whether it is one. */
static bool name_node(const char *path, char *name, size_t size)
{
	struct stat node;
	char link[64];
	char target[PATH_MAX] = "";

	if (stat(path, &node) < 0 || !S_ISCHR(node.st_mode))
		return false;
	snprintf(link, sizeof(link), "/sys/dev/char/%u:%u", major(node.st_rdev),
		 minor(node.st_rdev));

	const char *last =
		readlink(link, target, sizeof(target) - 1) > 0 ? strrchr(target, '/') : NULL;

	if (!last || strncmp(last, "/ubi", 4) != 0)
		return false;
	snprintf(name, size, "%s", last + 1);
	return true;
}

bool volume_is_meant(const struct device *device)
{
	char name[16];

	if (device->kind != DEVICE_PATH)
		return device->kind == DEVICE_UBI_NAME;
	return strncmp(device->target, "/dev/ubi", 8) == 0 ||
	       name_node(device->target, name, sizeof(name));
}

/* Without a volume of that name, the next step is most likely to make one. */
static int refuse_unknown(const char *name, int ubi_number, struct error *error)
{
	if (ubi_number < 0)
		return error_set(error, -ENODEV,
				 "no UBI volume is named '%.128s', because no such UBI device is "
				 "attached; see ubiattach, or choose a partition from /proc/mtd",
				 name);

	struct ubidev_advice advice = ubidev_advise(ubi_number);

	return error_set(error, -ENODEV,
			 "no UBI volume is named '%.128s'; to swap to a volume of %s, %s", name,
			 advice.state, advice.remedy);
}

static int find_by_name(struct volume *volume, libubi_t library, const struct device *device,
			struct error *error)
{
	struct ubi_info all;
	struct ubi_vol_info info;
	int searched = -1;
	bool is_found = false;

	if (!library || ubi_get_info(library, &all) < 0)
		all.highest_dev_num = -1;
	for (int number = 0; number <= all.highest_dev_num; number++) {
		if ((device->ubi_number >= 0 && number != device->ubi_number) ||
		    !ubi_dev_present(library, number))
			continue;
		searched = number;
		if (ubi_get_vol_info1_nm(library, number, device->target, &info) < 0)
			continue;
		if (is_found)
			return error_set(error, -ENOTUNIQ,
					 "both /dev/ubi%d_%d and /dev/ubi%d_%d are named '%s'; "
					 "give the one you mean, as in ubi%d:%s",
					 volume->info.dev_num, volume->info.vol_id, number,
					 info.vol_id, info.name, number, info.name);
		volume->info = info;
		is_found = true;
	}
	return is_found ? 0 : refuse_unknown(device->target, searched, error);
}

static int find_by_path(struct volume *volume, libubi_t library, const char *path,
			struct error *error)
{
	char name[16] = "";
	int number;
	int id;

	if (access(path, F_OK) < 0)
		return error_set(error, -errno, "cannot find %.128s: %s; " SEE_VOLUMES, path,
				 strerror(errno));
	name_node(path, name, sizeof(name));

	/* NOLINTNEXTLINE(cert-err34-c): these are the kernel's own numbers. */
	int fields = sscanf(name, "ubi%d_%d", &number, &id);

	if (fields == 1) {
		struct ubidev_advice advice = ubidev_advise(number);

		return error_set(error, -ENODEV,
				 "%.128s is a whole UBI device; to swap to a volume of %s, %s",
				 path, advice.state, advice.remedy);
	}
	if (fields != 2 || !library || ubi_get_vol_info1(library, number, id, &volume->info) < 0)
		return error_set(
			error, -ENODEV,
			"%.128s is not a UBI volume; use /dev/ubiX_Y or ubi:NAME; " SEE_VOLUMES,
			path);
	return 0;
}

static int find(struct volume *volume, const struct device *device, struct error *error)
{
	libubi_t library = libubi_open(); /* NULL on a kernel without UBI */
	int status = device->kind == DEVICE_UBI_NAME
			     ? find_by_name(volume, library, device, error)
			     : find_by_path(volume, library, device->target, error);

	if (status == 0 && ubi_get_dev_info1(library, volume->info.dev_num, &volume->device) < 0)
		status = error_set(error, -ENODEV, "cannot describe ubi%d: %s",
				   volume->info.dev_num, strerror(errno));
	if (library)
		libubi_close(library);
	if (status == 0)
		snprintf(volume->node, sizeof(volume->node), "/dev/ubi%d_%d", volume->info.dev_num,
			 volume->info.vol_id);
	return status;
}

static int judge(const struct volume *volume, struct error *error)
{
	const struct ubi_vol_info *info = &volume->info;
	char path[64];

	if (volume->device.min_io_size < LEAST_NAND_PAGE_BYTES)
		return error_set(error, -ENODEV,
				 "%s (%s) is not on NAND flash; choose a volume of a NAND chip",
				 volume->node, info->name);
	if (info->type != UBI_DYNAMIC_VOLUME)
		return error_set(
			error, -EROFS,
			"%s (%s) is a static volume, which can only be written whole; choose "
			"another, or if its contents can go, run: ubirmvol /dev/ubi%d -n %d; "
			"ubimkvol /dev/ubi%d -N %s -S %d",
			volume->node, info->name, info->dev_num, info->vol_id, info->dev_num,
			info->name, info->rsvd_lebs);
	snprintf(path, sizeof(path), SYSFS_UBI "%d/ro_mode", info->dev_num);
	if (sysfs_number(path) > 0)
		return error_set(error, -EROFS,
				 "%s (%s) is read-only, as is all of ubi%d; dmesg gives the cause",
				 volume->node, info->name, info->dev_num);
	snprintf(path, sizeof(path), SYSFS_UBI "%d_%d/upd_marker", info->dev_num, info->vol_id);
	if (sysfs_number(path) > 0)
		return error_set(error, -EIO,
				 "%s (%s) holds an unfinished update; to empty it, run: "
				 "ubiupdatevol -t %s",
				 volume->node, info->name, volume->node);
	return 0;
}

/* Whether the source of a UBIFS mount, in any of its spellings, is this volume. */
static bool is_source(const struct ubi_vol_info *info, const char *source)
{
	const char *colon = strpbrk(source, ":!");
	char ours[32];

	if (strncmp(source, "/dev/", 5) == 0)
		source += 5;
	if (!colon) {
		snprintf(ours, sizeof(ours), "ubi%d_%d", info->dev_num, info->vol_id);
		return strcmp(source, ours) == 0;
	}

	int length = snprintf(ours, sizeof(ours), "ubi%d", info->dev_num);

	/* The number of device 0 may be left out. */
	if (info->dev_num == 0 && colon == source + 3)
		length = 3;
	return colon == source + length && strncmp(source, ours, (size_t)length) == 0 &&
	       strcmp(colon + 1, info->name) == 0;
}

static int check_mounts(const struct volume *volume, struct error *error)
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	int status = 0;

	if (!mounts)
		return 0;
	for (const struct mntent *mount; status == 0 && (mount = getmntent(mounts));)
		if (strcmp(mount->mnt_type, "ubifs") == 0 &&
		    is_source(&volume->info, mount->mnt_fsname))
			status = error_set(error, -EBUSY,
					   "%s is in use: it is mounted as UBIFS on %.128s; choose "
					   "another volume, or if its files can go, run: umount "
					   "%.128s",
					   volume->node, mount->mnt_dir, mount->mnt_dir);
	endmntent(mounts);
	return status;
}

/* UBI says only that there is another user. This looks for its name. */
static int refuse_busy(const struct volume *volume, struct error *error)
{
	const struct ubi_vol_info *info = &volume->info;
	char disk[64];

	if (check_mounts(volume, error) < 0)
		return -EBUSY;
	snprintf(disk, sizeof(disk), "/sys/block/ubiblock%d_%d", info->dev_num, info->vol_id);
	if (access(disk, F_OK) == 0)
		return error_set(error, -EBUSY,
				 "%s is in use through /dev/ubiblock%d_%d; choose another volume, "
				 "or if its contents can go, unmount that and run: ubiblock -r %s",
				 volume->node, info->dev_num, info->vol_id, volume->node);
	return error_set(error, -EWOULDBLOCK,
			 "%s is in use by another fassd or fassctl, or by some other program; "
			 "stop that one first, or choose another volume",
			 volume->node);
}

/* UBI's major numbers change from boot to boot, so a node that was made by hand may be stale. */
static int open_node(const struct volume *volume)
{
	int fd = open(volume->node, O_RDWR | O_CLOEXEC);
	struct stat node;

	if (fd < 0)
		return -errno;
	if (fstat(fd, &node) == 0 && S_ISCHR(node.st_mode) &&
	    node.st_rdev == makedev((unsigned)volume->info.major, (unsigned)volume->info.minor))
		return fd;
	close(fd);
	return -ENODEV;
}

/*
 * Opening keeps other writers out, but not readers, such as ubiblock under a SquashFS root. Only
 * the start of an atomic change fails if there are any. Closing the file cancels that change before
 * it has touched the flash.
 */
static int open_alone(const struct volume *volume)
{
	int fd = open_node(volume);

	if (fd < 0)
		return fd;

	int status = ubi_leb_change_start(NULL, fd, 0, 1) < 0 ? -errno : 0;

	close(fd);
	return status ?: open_node(volume);
}

int volume_open(struct volume *volume, const struct device *device, struct error *error)
{
	int status = find(volume, device, error) ?: judge(volume, error);

	if (status < 0)
		return status;

	/* A killed daemon holds the volume a moment longer, and udev reads one that is new. */
	int fd = open_alone(volume);

	for (unsigned waited_us = 0; fd == -EBUSY && waited_us < LOCK_PATIENCE_US;
	     waited_us += RETRY_US) {
		usleep(RETRY_US);
		fd = open_alone(volume);
	}
	if (fd >= 0)
		return fd;
	if (fd == -EBUSY)
		return refuse_busy(volume, error);
	if (fd == -ENOENT || fd == -ENODEV || fd == -ENXIO)
		return error_set(error, fd,
				 "%s is missing or stale; mount devtmpfs, or run: rm -f %s; "
				 "mknod %s c %d %d",
				 volume->node, volume->node, volume->node, volume->info.major,
				 volume->info.minor);
	return error_set(error, fd, "cannot open %s for writing: %s%s", volume->node, strerror(-fd),
			 fd == -EACCES || fd == -EPERM
				 ? "; run as root, or give this user or service access to it"
				 : "");
}
