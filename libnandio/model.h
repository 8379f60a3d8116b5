/* The types of chip that can be simulated. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define MODEL_MAX_BLOCK_BYTES (256 * 1024)

struct model {
	const char *name;
	uint32_t page_bytes;
	uint32_t pages_per_block;
	uint32_t read_us;
	uint32_t program_us;
	uint32_t erase_us;
	uint32_t bus_bytes_per_us;
	uint32_t endurance;
};

/* Returns NULL for an unknown name. */
const struct model *model_find(const char *name);

uint32_t model_block_bytes(const struct model *model);

/* How long the chip is busy with one flash page, the bus transfer included, or with one block. */
uint64_t model_read_ns(const struct model *model);
uint64_t model_program_ns(const struct model *model);
uint64_t model_erase_ns(const struct model *model);
