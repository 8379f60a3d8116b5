/* Finds an MTD partition and judges whether FASS may have it. Its contents are not looked at. */
#pragma once

#include "libnandio/device.h"

/* libmtd.h needs these first. */
#include <stdint.h>

#include <libmtd.h>

struct partition {
	libmtd_t library; /* NULL on a kernel without MTD */
	struct mtd_dev_info info;
	char node[128];
};

/* Refuses what is not NAND, is read-only or is in use by the kernel, with cause and remedy. */
int partition_find(struct partition *partition, const struct device *device, struct error *error);
void partition_forget(struct partition *partition);

/* How many corrected flips the kernel takes as a sign that a block should be rewritten. */
uint32_t partition_flip_threshold(const struct partition *partition);
