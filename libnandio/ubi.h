/* A dynamic UBI volume, behind /dev/ubiX_Y. Its logical eraseblocks are the chip's blocks. */
#pragma once

#include "libnandio/chip.h"
#include "libnandio/device.h"

int ubi_open(const struct device *device, struct chip **chip, struct error *error);

/* Returns NULL if it fails. */
struct chip *ubi_adopt(const struct nand_papers *papers, const int *fds);
