#include "fassd/store/codec.h"

#include <errno.h>
#include <lz4.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <zstd.h>

/*
 * On heap pages, level 3 packs up to 3% tighter than level 1 in a tenth more time; level 4 would
 * gain as much again in half as much more. Tables with more entries than a page has words gain
 * nothing.
 */
#define ZSTD_LEVEL 3
#define ZSTD_WORD_BYTES 4

/*
 * A zstd frame of one compressed block starts with nine bytes that follow from its length (RFC
 * 8878, 3.1.1). They would be over 1% of a packed heap page, so they are not stored.
 */
#define FRAME_PREFIX_BYTES 9
#define FRAME_WINDOW_BYTE 5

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

/* A page that shrinks less is kept whole: on a flash page boundary it takes fewer reads. */
static uint32_t worthwhile_bytes(const struct codec *codec)
{
	return codec->page_bytes - codec->page_bytes / 32;
}

static uint32_t pack_zstd(struct codec *codec, const void *page, void *packed)
{
	size_t length =
		ZSTD_compress2(codec->packer, codec->frame, ZSTD_compressBound(codec->page_bytes),
			       page, codec->page_bytes);

	if (ZSTD_isError(length) || length - FRAME_PREFIX_BYTES > worthwhile_bytes(codec))
		return 0;

	uint32_t bytes = (uint32_t)length - FRAME_PREFIX_BYTES;
	uint8_t prefix[FRAME_PREFIX_BYTES];

	write_frame_prefix(prefix, bytes);
	prefix[FRAME_WINDOW_BYTE] = codec->frame[FRAME_WINDOW_BYTE];
	if (memcmp(prefix, codec->frame, sizeof(prefix)) != 0)
		return 0;
	memcpy(packed, codec->frame + FRAME_PREFIX_BYTES, bytes);
	return bytes;
}

static bool unpack_zstd(struct codec *codec, const void *packed, uint32_t bytes, void *page)
{
	write_frame_prefix(codec->frame, bytes);
	memcpy(codec->frame + FRAME_PREFIX_BYTES, packed, bytes);
	return ZSTD_decompressDCtx(codec->unpacker, page, codec->page_bytes, codec->frame,
				   FRAME_PREFIX_BYTES + bytes) == codec->page_bytes;
}

static int init_zstd(struct codec *codec)
{
	size_t frame_bytes = ZSTD_compressBound(codec->page_bytes);
	int table_bits = __builtin_ctz(codec->page_bytes / ZSTD_WORD_BYTES);

	codec->packer = ZSTD_createCCtx();
	codec->frame = malloc(frame_bytes);
	if (!codec->packer || !codec->frame)
		return -ENOMEM;
	ZSTD_CCtx_setParameter(codec->packer, ZSTD_c_compressionLevel, ZSTD_LEVEL);
	ZSTD_CCtx_setParameter(codec->packer, ZSTD_c_hashLog, table_bits);
	ZSTD_CCtx_setParameter(codec->packer, ZSTD_c_chainLog, table_bits);
	ZSTD_CCtx_setParameter(codec->packer, ZSTD_c_contentSizeFlag, 0);

	/* zstd sizes its tables at first use, for the input that it is given. */
	size_t length = ZSTD_compress2(codec->packer, codec->frame, frame_bytes, codec->page,
				       codec->page_bytes);

	return ZSTD_isError(length) ? -ENOMEM : 0;
}

static int init_for_packing(struct codec *codec, enum store_compression compression,
			    uint32_t page_bytes)
{
	*codec = (struct codec){
		.compression = compression,
		.page_bytes = page_bytes,
		.page = calloc(1, page_bytes),
	};
	if (!codec->page)
		return -ENOMEM;
	return compression == STORE_ZSTD ? init_zstd(codec) : 0;
}

int codec_init(struct codec *codec, enum store_compression compression, uint32_t page_bytes)
{
	int status = init_for_packing(codec, compression, page_bytes);

	randombytes_buf(codec->digest_key, sizeof(codec->digest_key));
	if (status < 0 || compression != STORE_ZSTD)
		return status;
	codec->unpacker = ZSTD_createDCtx();
	return codec->unpacker ? 0 : -ENOMEM;
}

int codec_init_twin(struct codec *twin, const struct codec *codec)
{
	int status = init_for_packing(twin, codec->compression, codec->page_bytes);

	memcpy(twin->digest_key, codec->digest_key, sizeof(twin->digest_key));
	return status;
}

void codec_free(struct codec *codec)
{
	ZSTD_freeCCtx(codec->packer);
	ZSTD_freeDCtx(codec->unpacker);
	free(codec->frame);
	free(codec->page);
}

uint64_t codec_bytes(const struct codec *codec)
{
	return ZSTD_sizeof_CCtx(codec->packer) + ZSTD_sizeof_DCtx(codec->unpacker) +
	       2 * (uint64_t)codec->page_bytes;
}

bool codec_is_repeated(const struct codec *codec, const void *page, uint64_t *word)
{
	memcpy(word, page, sizeof(*word));
	return memcmp(page, (const char *)page + sizeof(*word),
		      codec->page_bytes - sizeof(*word)) == 0;
}

void codec_repeat(const struct codec *codec, uint64_t word, void *page)
{
	memcpy(page, &word, sizeof(word));
	for (size_t filled = sizeof(word); filled < codec->page_bytes; filled *= 2)
		memcpy((char *)page + filled, page, filled);
}

struct digest codec_digest(const struct codec *codec, const void *page)
{
	struct digest digest;

	crypto_shorthash_siphashx24((unsigned char *)digest.words, page, codec->page_bytes,
				    codec->digest_key);
	return digest;
}

uint32_t codec_pack(struct codec *codec, const void *page, void *packed)
{
	uint32_t bytes = 0;

	if (codec->compression == STORE_ZSTD)
		bytes = pack_zstd(codec, page, packed);
	else if (codec->compression == STORE_LZ4)
		bytes = (uint32_t)LZ4_compress_default(page, packed, (int)codec->page_bytes,
						       (int)worthwhile_bytes(codec));
	if (bytes)
		return bytes;
	memcpy(packed, page, codec->page_bytes);
	return codec->page_bytes;
}

uint32_t codec_pack_in_place(struct codec *codec, void *page)
{
	uint32_t bytes = codec_pack(codec, page, codec->page);

	if (bytes < codec->page_bytes)
		memcpy(page, codec->page, bytes);
	return bytes;
}

static bool expand(struct codec *codec, const void *packed, uint32_t bytes, void *page)
{
	if (bytes == codec->page_bytes) {
		memcpy(page, packed, bytes);
		return true;
	}
	if (codec->compression == STORE_ZSTD)
		return unpack_zstd(codec, packed, bytes, page);
	return LZ4_decompress_safe(packed, page, (int)bytes, (int)codec->page_bytes) ==
	       (int)codec->page_bytes;
}

bool codec_unpack(struct codec *codec, const void *packed, uint32_t bytes, struct digest digest,
		  void *page)
{
	return expand(codec, packed, bytes, page) &&
	       digest_equal(codec_digest(codec, page), digest);
}

bool codec_verify(struct codec *codec, const void *packed, uint32_t bytes, struct digest digest)
{
	return codec_unpack(codec, packed, bytes, digest, codec->page);
}
