/* Finds a UBI volume, judges whether FASS may have it, and opens it. Its contents are not read. */
#pragma once

#include "libnandio/device.h"

#include <libubi.h>

struct volume {
	struct ubi_dev_info device;
	struct ubi_vol_info info;
	char node[32];
};

/* Whether `device` is something of UBI's, even if that is not a volume or does not exist. */
bool volume_is_meant(const struct device *device);

/*
 * Returns a descriptor for reading and writing, which UBI gives to one user at a time. Refuses a
 * volume that is static, damaged, read-only or in use, with the cause and the remedy.
 */
int volume_open(struct volume *volume, const struct device *device, struct error *error);
