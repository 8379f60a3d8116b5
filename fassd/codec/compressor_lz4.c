#include "fassd/codec/compressor.h"

#include <lz4.h>

static void *open_state(uint32_t most_bytes)
{
	(void)most_bytes;
	return LZ4_createStream();
}

static void close_state(void *state)
{
	LZ4_freeStream(state);
}

static uint64_t state_bytes(const void *state)
{
	(void)state;
	return (uint64_t)LZ4_sizeofState();
}

/* Each page is a stream of one block. The one-shot call would clear 16 KiB of tables for it. */
static uint32_t compress(void *state, const void *from, uint32_t bytes, void *to, uint32_t room)
{
	LZ4_resetStream_fast(state);
	return (uint32_t)LZ4_compress_fast_continue(state, from, to, (int)bytes, (int)room, 1);
}

static uint32_t decompress(void *state, const void *from, uint32_t bytes, void *to, uint32_t room)
{
	int length = LZ4_decompress_safe(from, to, (int)bytes, (int)room);

	(void)state;
	return length < 0 ? 0 : (uint32_t)length;
}

const struct compressor compressor_lz4 = {open_state, close_state, state_bytes, compress,
					  decompress};
