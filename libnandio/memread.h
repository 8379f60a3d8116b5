/*
 * The MEMREAD ioctl of Linux 6.1, which tells what ECC met in one read and in nobody else's. It
 * takes the chip's lock, so it runs on a thread of its own, and the caller waits only briefly.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct memread;

struct memread_stats {
	uint32_t failures;
	uint32_t all_flips;
	uint32_t most_flips; /* in one ECC step */
};

int memread_open(int fd, size_t most_bytes, struct memread **memread);

/* Waits for a call that is still under way. Takes NULL too. */
void memread_close(struct memread *memread);

/*
 * Fills `data` and `stats`. If it fails it touches neither: -ENOTTY means that the kernel is too
 * old, and -EBUSY that the lock is not to be had.
 */
int memread_read(struct memread *memread, void *data, size_t bytes, uint64_t offset,
		 struct memread_stats *stats);
