/*
 * Reads from a partition, and finds out what error correction met. The calls wait for the chip, so
 * they belong on a worker thread, but they never depend on the lock that the chip's ioctls take.
 */
#pragma once

#include "libnandio/nandio.h"
#include "libnandio/partition.h"

#include <stddef.h>

struct ecc;

/* `fd` is the open partition, and `most_bytes` the length of the longest read. */
int ecc_open(const struct partition *partition, int fd, size_t most_bytes, struct ecc **ecc,
	     struct error *error);

/* Takes NULL too. */
void ecc_close(struct ecc *ecc);

/* Reads whole flash pages. Returns an enum nand_ecc or an error. */
int ecc_read(struct ecc *ecc, uint8_t *data, size_t bytes, uint64_t offset);

/* The flash pages that have been read, with those that were read twice. */
uint64_t ecc_page_reads(const struct ecc *ecc);

/* For another process. The first gives two descriptors; the second takes them after the chip's. */
void ecc_describe(const struct ecc *ecc, struct nand_papers *papers, int *fds);
struct ecc *ecc_adopt(const struct nand_papers *papers, const int *fds, size_t most_bytes);
