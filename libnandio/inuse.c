#include "libnandio/inuse.h"

#include "libnandio/sysfs.h"
#include "libnandio/ubidev.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <linux/major.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Looks at one path that may concern partition `number`, and may cut it up. */
typedef int path_check(char *path, int number, struct error *error);

static int check_paths(const char *pattern, path_check *check, int number, struct error *error)
{
	glob_t found;
	int status = glob(pattern, 0, NULL, &found);

	if (status == GLOB_NOMATCH)
		return 0;
	if (status != 0)
		return error_set(error, -ENOMEM, "no memory to see who uses /dev/mtd%d", number);
	for (size_t i = 0; i < found.gl_pathc && status == 0; i++)
		status = check(found.gl_pathv[i], number, error);
	globfree(&found);
	return status;
}

static int check_children(const char *pattern, path_check *check, int number, struct error *error)
{
	char whole[64];

	snprintf(whole, sizeof(whole), SYSFS_MTD "%d/%s", number, pattern);
	return check_paths(whole, check, number, error);
}

static int check_ubi(int number, struct error *error)
{
	int ubi_number = ubidev_on_partition(number);

	if (ubi_number < 0)
		return 0;

	struct ubidev_advice advice = ubidev_advise(ubi_number);

	return error_set(error, -EBUSY,
			 "/dev/mtd%d is in use by UBI, as %s; to swap to a volume, %s; or if all "
			 "its volumes can go, run: ubidetach -m %d",
			 number, advice.state, advice.remedy, number);
}

/* Every partition has an mtdblock disk once that module is loaded. Any other disk is a user. */
static int check_disk(char *path, int number, struct error *error)
{
	const char *disk = basename(dirname(path));

	if (strncmp(disk, "mtdblock", strlen("mtdblock")) == 0)
		return 0;
	if (strncmp(disk, "mtdswap", strlen("mtdswap")) == 0)
		return error_set(error, -EBUSY,
				 "/dev/mtd%d is in use by mtdswap; to release it, run: "
				 "swapoff /dev/%s; rmmod mtdswap",
				 number, disk);
	return error_set(error, -EBUSY,
			 "/dev/mtd%d is in use by a translation layer, as /dev/%s; "
			 "choose another partition, or unload that driver",
			 number, disk);
}

static int check_subpartition(char *path, int number, struct error *error)
{
	int child = sysfs_mtd_number(dirname(path));

	if (child < 0)
		return 0;
	return error_set(error, -EBUSY,
			 "/dev/mtd%d is divided into partitions, such as /dev/mtd%d; "
			 "choose one of those",
			 number, child);
}

/* JFFS2 opens no block device, but its mounts carry mtdblock's device number all the same. */
static int check_mounts(int number, struct error *error)
{
	FILE *mounts = fopen("/proc/self/mountinfo", "re");
	char *line = NULL;
	size_t room = 0;
	char ours[24];
	int status = 0;

	if (!mounts)
		return 0;
	snprintf(ours, sizeof(ours), "%d:%d", MTD_BLOCK_MAJOR, number);
	while (status == 0 && getline(&line, &room, mounts) > 0) {
		const char *tail = strstr(line, " - ");
		char device[24];
		char place[160];
		char type[32];

		if (!tail || sscanf(line, "%*s %*s %23s %*s %159s", device, place) != 2 ||
		    sscanf(tail, " - %31s", type) != 1 || strcmp(device, ours) != 0)
			continue;
		status = error_set(error, -EBUSY,
				   "/dev/mtd%d is in use: it is mounted as %s on %s; choose "
				   "another partition, or if its files can go, run: umount %s",
				   number, strcmp(type, "jffs2") == 0 ? "JFFS2" : type, place,
				   place);
	}
	free(line);
	fclose(mounts);
	return status;
}

/* Swap areas and mounts, in any namespace, hold their block device exclusively. */
static int check_mtdblock(int number, struct error *error)
{
	char node[32];

	snprintf(node, sizeof(node), "/dev/mtdblock%d", number);

	int fd = open(node, O_RDONLY | O_EXCL | O_CLOEXEC);

	if (fd < 0 && errno == EBUSY)
		return error_set(error, -EBUSY,
				 "/dev/mtd%d is in use through mtdblock; swapoff or unmount %s, "
				 "or choose another partition",
				 number, node);
	if (fd >= 0)
		close(fd);
	return 0;
}

static int check_users(int number, struct error *error)
{
	int status = check_ubi(number, error);

	if (status == 0)
		status = check_children("*/queue", check_disk, number, error);
	if (status == 0)
		status = check_mounts(number, error);
	return status == 0 ? check_mtdblock(number, error) : status;
}

/* The MTD device that this one is a partition of, or -1. */
static int parent_of(int number)
{
	char link[64];

	snprintf(link, sizeof(link), SYSFS_MTD "%d/..", number);

	char *path = realpath(link, NULL);
	int parent = path ? sysfs_mtd_number(path) : -1;

	free(path);
	return parent;
}

int inuse_check(int number, struct error *error)
{
	int status = check_children("mtd*/erasesize", check_subpartition, number, error);

	for (; status == 0 && number >= 0; number = parent_of(number))
		status = check_users(number, error);
	return status;
}
