/*
 * A zram device of the daemon's own, which writes pages back to an NBD device.
 *
 * Newer kernels hold the device's lock for the whole of a writeback, and its files need that lock.
 * So a thread that the NBD device depends on must call nothing here.
 */
#pragma once

#include "common/error.h"

#include <stdbool.h>
#include <stdint.h>

struct zram {
	char name[16]; /* "zram1", or empty if there is none */
	char path[24];
};

/* Makes a new device, if the kernel can write one back. Else `error` says what is missing. */
int zram_add(struct zram *zram, struct error *error);

/* Gives it its backing device and its size, and makes it a swap area that is not on yet. */
int zram_format(const struct zram *zram, const char *backing_path, uint32_t pages,
		struct error *error);

/* The device that writes back to the one of this name, such as "nbd0". */
struct zram zram_in_front_of(const char *backing_name);

/* Whether somebody else has set it up, before we did or after we had removed it. */
bool zram_is_anothers(const struct zram *zram, const char *backing_name);

struct zram zram_named(const char *name);

/* Its swap must be off. */
void zram_remove(struct zram *zram);

struct zram_figures {
	uint64_t ram_bytes;
	uint64_t packed_bytes; /* the rest of its RAM is lost to fragmentation */
	uint64_t pages;	       /* in RAM and written back */
	uint64_t plain_pages;  /* one word repeated, which takes no RAM */
	uint64_t backed_pages;
	uint64_t reads; /* of pages that had been written back */
	uint64_t writes;
};

struct zram_figures zram_figures(const struct zram *zram);

/* Returns a descriptor whose holder alone writes pages back, or -1. Only root can keep us out. */
int zram_try_lock(const struct zram *zram);

/*
 * Opens a file that tells whether the contents have changed, and that takes no memory to read
 * again. The second returns a number that changes with them.
 */
int zram_open_gauge(const struct zram *zram);
uint64_t zram_read_gauge(int gauge);

/* About what the kernel's table for a device of that size takes. */
uint64_t zram_table_bytes(uint32_t pages);

/*
 * Marks the pages that have not been touched for that long. Touching a page takes its mark away.
 * Returns false if the kernel keeps no ages; an age of 0 always works.
 */
bool zram_mark(const struct zram *zram, uint64_t age_s);

/* Writes back that many marked pages, or all if they are fewer. It waits for each. */
void zram_write_back(const struct zram *zram, uint32_t pages);

/* Only this gives back the RAM around pages that have gone. */
void zram_compact(const struct zram *zram);
