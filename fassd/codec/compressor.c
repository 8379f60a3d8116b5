#include "fassd/codec/compressor.h"

#include <stdlib.h>
#include <string.h>

#if HAVE_ZSTD
#include <zstd.h>

/*
 * On heap pages, level 3 compresses up to 3% tighter than level 1 in a tenth more time; level 4
 * would gain as much again in half as much more. Tables with more entries than the input has words
 * gain nothing. Grouping bytes by their place in a word makes pages a quarter larger or worse. A
 * trained dictionary makes them up to 10% smaller, but one client's bytes would then decide lengths
 * that another can see.
 */
#define LEVEL 3
#define WORD_BYTES 4

/*
 * A zstd frame of one compressed block starts with nine bytes that follow from its length (RFC
 * 8878, 3.1.1). They would be over 1% of a compressed heap page, so they are not stored.
 */
#define FRAME_PREFIX_BYTES 9
#define FRAME_WINDOW_BYTE 5

struct state {
	ZSTD_CCtx *encoder;
	ZSTD_DCtx *decoder;
	size_t frame_bytes;
	uint8_t frame[];
};

static void write_frame_prefix(uint8_t *prefix, uint32_t block_bytes)
{
	/* The magic number, no optional fields, a window of 128 KiB. */
	static const uint8_t frame_header[] = {0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38};
	/* The last block, compressed. */
	uint32_t block_header = block_bytes << 3 | 2 << 1 | 1;

	memcpy(prefix, frame_header, sizeof(frame_header));
	for (size_t i = 0; i < 3; i++)
		prefix[sizeof(frame_header) + i] = (uint8_t)(block_header >> 8 * i);
}

static uint32_t zstd_compress(void *context, const void *from, uint32_t bytes, void *to,
			      uint32_t room)
{
	struct state *state = context;
	size_t length =
		ZSTD_compress2(state->encoder, state->frame, state->frame_bytes, from, bytes);

	if (ZSTD_isError(length) || length - FRAME_PREFIX_BYTES > room)
		return 0;

	uint32_t block_bytes = (uint32_t)length - FRAME_PREFIX_BYTES;
	uint8_t prefix[FRAME_PREFIX_BYTES];

	write_frame_prefix(prefix, block_bytes);
	prefix[FRAME_WINDOW_BYTE] = state->frame[FRAME_WINDOW_BYTE];
	if (memcmp(prefix, state->frame, sizeof(prefix)) != 0)
		return 0;
	memcpy(to, state->frame + FRAME_PREFIX_BYTES, block_bytes);
	return block_bytes;
}

static uint32_t zstd_decompress(void *context, const void *from, uint32_t bytes, void *to,
				uint32_t room)
{
	struct state *state = context;

	write_frame_prefix(state->frame, bytes);
	memcpy(state->frame + FRAME_PREFIX_BYTES, from, bytes);

	size_t length = ZSTD_decompressDCtx(state->decoder, to, room, state->frame,
					    FRAME_PREFIX_BYTES + bytes);

	return ZSTD_isError(length) ? 0 : (uint32_t)length;
}

static void zstd_close(void *context)
{
	struct state *state = context;

	ZSTD_freeCCtx(state->encoder);
	ZSTD_freeDCtx(state->decoder);
	free(state);
}

/* zstd allocates its workspace at first use. */
static bool prepare_encoder(struct state *state, uint32_t page_bytes)
{
	int table_bits = __builtin_ctz(page_bytes / WORD_BYTES);
	void *zeros = calloc(1, page_bytes);

	ZSTD_CCtx_setParameter(state->encoder, ZSTD_c_compressionLevel, LEVEL);
	ZSTD_CCtx_setParameter(state->encoder, ZSTD_c_hashLog, table_bits);
	ZSTD_CCtx_setParameter(state->encoder, ZSTD_c_chainLog, table_bits);
	ZSTD_CCtx_setParameter(state->encoder, ZSTD_c_contentSizeFlag, 0);

	bool is_ready =
		zeros && !ZSTD_isError(ZSTD_compress2(state->encoder, state->frame,
						      state->frame_bytes, zeros, page_bytes));

	free(zeros);
	return is_ready;
}

static void *zstd_open(uint32_t page_bytes)
{
	size_t frame_bytes = ZSTD_compressBound(page_bytes);
	struct state *state = malloc(sizeof(*state) + frame_bytes);

	if (!state)
		return NULL;
	state->encoder = ZSTD_createCCtx();
	state->decoder = ZSTD_createDCtx();
	state->frame_bytes = frame_bytes;
	if (state->encoder && state->decoder && prepare_encoder(state, page_bytes))
		return state;
	zstd_close(state);
	return NULL;
}

static uint64_t zstd_state_bytes(const void *context)
{
	const struct state *state = context;

	return ZSTD_sizeof_CCtx(state->encoder) + ZSTD_sizeof_DCtx(state->decoder) +
	       state->frame_bytes;
}
#endif

#if HAVE_LZ4
#include <lz4.h>

static void *lz4_open(uint32_t page_bytes)
{
	(void)page_bytes;
	return LZ4_createStream();
}

static void lz4_close(void *state)
{
	LZ4_freeStream(state);
}

static uint64_t lz4_state_bytes(const void *state)
{
	(void)state;
	return (uint64_t)LZ4_sizeofState();
}

/* Each page is a stream of one block. The one-shot call would clear 16 KiB of tables for it. */
static uint32_t lz4_compress(void *state, const void *from, uint32_t bytes, void *to, uint32_t room)
{
	LZ4_resetStream_fast(state);
	return (uint32_t)LZ4_compress_fast_continue(state, from, to, (int)bytes, (int)room, 1);
}

static uint32_t lz4_decompress(void *state, const void *from, uint32_t bytes, void *to,
			       uint32_t room)
{
	int length = LZ4_decompress_safe(from, to, (int)bytes, (int)room);

	(void)state;
	return length < 0 ? 0 : (uint32_t)length;
}
#endif

const struct compressor compressors[COMPRESSION_NONE + 1] = {
#if HAVE_ZSTD
	[COMPRESSION_ZSTD] = {zstd_open, zstd_close, zstd_state_bytes, zstd_compress,
			      zstd_decompress},
#endif
#if HAVE_LZ4
	[COMPRESSION_LZ4] = {lz4_open, lz4_close, lz4_state_bytes, lz4_compress, lz4_decompress},
#endif
	[COMPRESSION_NONE] = {0},
};
