/* A real chip, behind /dev/mtdN. */
#pragma once

#include "libnandio/chip.h"
#include "libnandio/device.h"

int mtd_open(const struct device *device, struct chip **chip, struct error *error);

/* Returns NULL if it fails. */
struct chip *mtd_adopt(const struct nand_papers *papers, const int *fds);
