/*
 * A simulated chip: the rules of NAND, its faults and its timing, over a file. fassd.conf(5) has
 * the options. It is stricter than nandsim. These fail with EINVAL, and count as illegal uses:
 * programming a flash page twice or below one that is programmed, programming or erasing a block
 * that is marked bad, and leaving the block or the chip.
 *
 *   a program fails    EIO. That flash page gets half of its bytes, and later ones get none.
 *   an erase fails     EIO. The block keeps its contents.
 *   after either       The block is broken, and always fails. At most 5% of the blocks break.
 *   a timeout          ETIMEDOUT. A program stops at a random flash page. The block is sound.
 *   a flash page rots  An ECC failure, with one wrong byte in 16. At most one in a block.
 *   bits flip          The bytes are right, and the read asks for the block to be rewritten.
 *   marking it bad     Erases the block, as on Linux. It works on a locked chip too.
 *
 * An operation takes its type's time (model.c) and its transfer over the bus. There are no cache or
 * multi-plane operations, and an erase cannot be suspended.
 */
#pragma once

#include "libnandio/chip.h"
#include "libnandio/device.h"

int sim_open(const struct device *device, struct chip **chip, struct error *error);

/* Returns NULL if it fails. */
struct chip *sim_adopt(const char *device, const struct nand_papers *papers, int fd);
