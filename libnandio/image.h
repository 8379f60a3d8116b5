/*
 * The file of a simulated chip: the main area, a record for each block, and a trailer.
 * docs/format.md gives the bytes. Records are read and written as they are needed, so a chip
 * takes no RAM for its size, and a killed program leaves nothing unsaved.
 */
#pragma once

#include "libnandio/device.h"

#include <stddef.h>
#include <sys/uio.h>

#define IMAGE_ERASED_BYTES 4096
#define IMAGE_MAX_PARTS (MODEL_MAX_BLOCK_BYTES / IMAGE_ERASED_BYTES)

struct image {
	int fd;
	const struct model *model;
	uint32_t blocks;
	uint32_t endurance;
	/* The main area began as a hole: where nothing was programmed, zeros stand for 0xFF. */
	bool is_sparse;
	bool is_new;
	uint8_t erased[IMAGE_ERASED_BYTES];
};

struct image_block {
	uint32_t erases;
	uint8_t next_page; /* the lowest flash page that may be programmed */
	uint8_t rotten_page;
	bool has_rotten_page;
	bool is_bad;	/* marked, by the factory or the user */
	bool is_broken; /* fails every program and erase */
};

/* Opens and locks the file that `device` names, or makes a blank chip. `name` is for messages. */
int image_open(struct image *image, const struct device *device, const char *name,
	       struct error *error);

/* Likewise for a file that is open and locked already. */
int image_adopt(struct image *image, int fd, const char *name, struct error *error);

int image_load(const struct image *image, uint32_t block, struct image_block *record);
int image_save(const struct image *image, uint32_t block, const struct image_block *record);

/* Whether nothing was ever written to this part of a sparse main area, from inside or outside. */
bool image_is_hole(const struct image *image, uint64_t offset, size_t bytes);

/* Describes up to a block of 0xFF bytes in `parts`, and returns how many it used. */
unsigned image_erased_parts(struct image *image, size_t bytes, struct iovec *parts);
