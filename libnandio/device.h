/* The name of a device, taken apart. Nothing here touches the device. */
#pragma once

#include "common/error.h"
#include "libnandio/model.h"

#include <limits.h>
#include <stdint.h>

enum device_kind {
	DEVICE_PATH, /* of a partition or a volume */
	DEVICE_MTD_NAME,
	DEVICE_UBI_NAME,
	DEVICE_SIM,
};

/* A probability in billionths. */
typedef uint32_t chance;
#define CHANCE_CERTAIN 1000000000

/* Where size, model or endurance is 0, a chip's file decides, or else the default. */
struct sim_options {
	uint64_t size_bytes;
	const struct model *model;
	uint32_t endurance;
	uint32_t factory_bad;
	chance program_fails;
	chance erase_fails;
	chance page_rots;
	chance bit_flips;
	chance timeouts;
	uint64_t seed;
	bool timing;
	bool locked;
};

struct device {
	enum device_kind kind;
	char target[PATH_MAX]; /* the node, the name or the file; may be empty */
	int ubi_number;	       /* the UBI device that has the name, or -1 for any */
	struct sim_options sim;
};

/* Returns 0 or -EINVAL. */
int device_parse(const char *text, struct device *device, struct error *error);

/* The model and the number of blocks that `options` give a new chip. Returns 0 or -EINVAL. */
int device_new_geometry(const struct sim_options *options, const struct model **model,
			uint32_t *blocks, struct error *error);
