/* What libmtd and libubi do not read from sysfs. */
#pragma once

/* Add a partition's number to get its directory. */
#define SYSFS_MTD "/sys/class/mtd/mtd"

/* The number in an attribute's file, or -1. */
int sysfs_number(const char *path);

/* Likewise from an attribute that is open. After the first call, the kernel allocates nothing. */
int sysfs_reread(int fd);

/* N if the last name in `path` is "mtdN", else -1. */
int sysfs_mtd_number(const char *path);
