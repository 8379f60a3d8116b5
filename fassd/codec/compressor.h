/* What the codec needs of a compression library. Nothing allocates after `open`. */
#pragma once

#include "fassd/codec/codec.h"

struct compressor {
	/* Returns NULL if there is no memory. */
	void *(*open)(uint32_t page_bytes);
	void (*close)(void *state);
	uint64_t (*state_bytes)(const void *state);

	/* Each returns the bytes that it has written, or 0 if they would not fit in `room`. */
	uint32_t (*compress)(void *state, const void *from, uint32_t bytes, void *to,
			     uint32_t room);
	/* The input may be anything. If it is not valid, this returns 0 too. */
	uint32_t (*decompress)(void *state, const void *from, uint32_t bytes, void *to,
			       uint32_t room);
};

/* One that was not built has no functions. */
extern const struct compressor compressors[COMPRESSION_NONE + 1];
