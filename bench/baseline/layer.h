/*
 * A flash translation layer: a disk of sectors on top of a chip. Whatever the disk leaves of the
 * chip is the layer's to work in. The layers keep their maps in RAM and pay nothing to survive a
 * power cut, which a real one would.
 */
#pragma once

#include "bench/baseline/medium.h"

/* The blocks that any layer needs beyond its disk. */
#define LAYER_MIN_SPARE_BLOCKS 4

struct layer {
	void (*write)(struct layer *layer, uint32_t sector, const void *data);
	/* Only of a sector that has been written, and not trimmed since. */
	void (*read)(struct layer *layer, uint32_t sector, void *data);
	/* The sector's contents are no longer needed. NULL if the layer cannot be told. */
	void (*trim)(struct layer *layer, uint32_t sector);
	void (*free)(struct layer *layer);
};

/* Makes a layer with a disk of `disk_blocks` blocks on an unused medium. */
typedef struct layer *layer_maker(struct medium *medium, uint32_t disk_blocks);

layer_maker log_block_layer;
layer_maker page_mapped_layer;
layer_maker page_mapped_layer_with_trim;
