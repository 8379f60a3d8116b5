#include "fassd/store/compressor.h"

#include <lz4.h>
#include <stdlib.h>

static void *open_state(uint32_t most_bytes, bool will_decompress)
{
	(void)most_bytes, (void)will_decompress;
	return malloc((size_t)LZ4_sizeofState());
}

static uint64_t state_bytes(const void *state)
{
	(void)state;
	return (uint64_t)LZ4_sizeofState();
}

static uint32_t compress(void *state, const void *from, uint32_t bytes, void *to, uint32_t room)
{
	return (uint32_t)LZ4_compress_fast_extState(state, from, to, (int)bytes, (int)room, 1);
}

static uint32_t decompress(void *state, const void *from, uint32_t bytes, void *to, uint32_t room)
{
	int length = LZ4_decompress_safe(from, to, (int)bytes, (int)room);

	(void)state;
	return length < 0 ? 0 : (uint32_t)length;
}

const struct compressor compressor_lz4 = {open_state, free, state_bytes, compress, decompress};
