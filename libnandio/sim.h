/* A simulated chip: the rules of NAND, its faults and its timing, over a file. */
#pragma once

#include "libnandio/chip.h"
#include "libnandio/device.h"

int sim_open(const struct device *device, struct chip **chip, struct error *error);
