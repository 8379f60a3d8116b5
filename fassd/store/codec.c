#include "fassd/store/codec.h"

#include "common/util.h"
#include "fassd/store/compressor.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

static const struct compressor *const compressors[STORE_UNCOMPRESSED + 1] = {
#if HAVE_ZSTD
	[STORE_ZSTD] = &compressor_zstd,
#endif
#if HAVE_LZ4
	[STORE_LZ4] = &compressor_lz4,
#endif
};

static int allocate(struct codec *codec, uint32_t most_pages)
{
	uint32_t most_bytes = most_pages * codec->page_bytes;

	codec->most_pages = most_pages;
	codec->scratch = malloc(most_bytes);
	codec->state = codec->compressor ? codec->compressor->open(most_bytes) : NULL;
	return codec->scratch && (codec->state || !codec->compressor) ? 0 : -ENOMEM;
}

int codec_init(struct codec *codec, enum store_compression compression, uint32_t page_bytes)
{
	*codec = (struct codec){.compressor = compressors[compression], .page_bytes = page_bytes};
	randombytes_buf(codec->digest_key, sizeof(codec->digest_key));
	return allocate(codec, 1);
}

int codec_allow_bundles(struct codec *codec, uint32_t most_pages)
{
	codec_free(codec);
	return allocate(codec, codec->compressor ? most_pages : 1);
}

int codec_allow_fresh(struct codec *codec)
{
	if (codec->compressor != compressors[STORE_ZSTD] || !codec->compressor ||
	    !compressors[STORE_LZ4])
		return 0;
	codec->fast = compressors[STORE_LZ4];
	codec->fast_state = codec->fast->open(codec->page_bytes);
	codec->recompressed = malloc(codec->page_bytes);
	return codec->fast_state && codec->recompressed ? 0 : -ENOMEM;
}

void codec_free(struct codec *codec)
{
	if (codec->fast_state)
		codec->fast->close(codec->fast_state);
	free(codec->recompressed);
	if (codec->state)
		codec->compressor->close(codec->state);
	free(codec->scratch);
}

uint64_t codec_bytes(const struct codec *codec)
{
	return (codec->state ? codec->compressor->state_bytes(codec->state) : 0) +
	       (codec->fast ? codec->fast->state_bytes(codec->fast_state) + codec->page_bytes : 0) +
	       (uint64_t)codec->most_pages * codec->page_bytes;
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

#ifdef SODIUM_LIBRARY_MINIMAL
/* This libsodium, which OpenWrt and Buildroot build by default, has only the SipHash of 64 bits. */
static struct digest digest_of(const struct codec *codec, const void *bytes, uint32_t count)
{
	struct digest digest;

	for (size_t half = 0; half < 2; half++)
		crypto_shorthash((unsigned char *)&digest.words[half], bytes, count,
				 codec->digest_key[half]);
	return digest;
}
#else
static struct digest digest_of(const struct codec *codec, const void *bytes, uint32_t count)
{
	struct digest digest;

	crypto_shorthash_siphashx24((unsigned char *)digest.words, bytes, count,
				    codec->digest_key[0]);
	return digest;
}
#endif

struct digest codec_digest(const struct codec *codec, const void *page)
{
	return digest_of(codec, page, codec->page_bytes);
}

/* A page that shrinks less is kept whole: on a flash page boundary it takes fewer reads. */
uint32_t codec_room_bytes(const struct codec *codec)
{
	return codec->page_bytes - codec->page_bytes / 32;
}

static uint32_t compress(struct codec *codec, const void *pages, uint32_t count, void *compressed)
{
	if (!codec->compressor)
		return 0;
	return codec->compressor->compress(codec->state, pages, count * codec->page_bytes,
					   compressed, codec_room_bytes(codec));
}

uint32_t codec_compress(struct codec *codec, const void *page, void *compressed)
{
	uint32_t bytes = compress(codec, page, 1, compressed);

	if (bytes)
		return bytes;
	memcpy(compressed, page, codec->page_bytes);
	return codec->page_bytes;
}

uint32_t codec_compress_bundle(struct codec *codec, const void *pages, uint32_t count,
			       void *compressed, struct digest *digest)
{
	uint32_t bytes = compress(codec, pages, count, compressed);

	*digest = digest_of(codec, compressed, bytes);
	return bytes;
}

bool codec_decompress(struct codec *codec, const void *compressed, uint32_t bytes,
		      struct digest digest, void *pages, uint32_t room_pages)
{
	uint32_t length = bytes;

	if (bytes == codec->page_bytes)
		memcpy(pages, compressed, bytes);
	else
		length = codec->compressor->decompress(codec->state, compressed, bytes, pages,
						       room_pages * codec->page_bytes);
	if (length > codec->page_bytes)
		return digest_equal(digest_of(codec, compressed, bytes), digest);
	return length == codec->page_bytes && digest_equal(codec_digest(codec, pages), digest);
}

bool codec_verify(struct codec *codec, const void *compressed, uint32_t bytes, struct digest digest)
{
	return codec_decompress(codec, compressed, bytes, digest, codec->scratch,
				codec->most_pages);
}

/* Fletcher's sums, of whole words. */
static struct digest checksum_of(const uint8_t *bytes, uint32_t count)
{
	uint32_t whole = ROUND_DOWN(count, (uint32_t)sizeof(uint64_t));
	uint64_t sum = 0, sum_of_sums = count;

	memcpy(&sum, bytes + whole, count - whole);
	for (uint32_t at = 0; at < whole; at += sizeof(uint64_t)) {
		uint64_t word;

		memcpy(&word, bytes + at, sizeof(word));
		sum_of_sums += sum;
		sum += word;
	}
	return (struct digest){{sum, sum_of_sums}};
}

uint32_t codec_compress_fresh(struct codec *codec, const void *page, void *fresh,
			      struct digest *digest)
{
	uint32_t bytes = codec->fast->compress(codec->fast_state, page, codec->page_bytes, fresh,
					       codec_room_bytes(codec));

	*digest = checksum_of(fresh, bytes);
	return bytes;
}

bool codec_decompress_fresh(struct codec *codec, const void *fresh, uint32_t bytes,
			    struct digest digest, void *page)
{
	return digest_equal(checksum_of(fresh, bytes), digest) &&
	       codec->fast->decompress(codec->fast_state, fresh, bytes, page, codec->page_bytes) ==
		       codec->page_bytes;
}

bool codec_fresh_equals(struct codec *codec, const void *fresh, uint32_t bytes,
			struct digest digest, const void *page)
{
	return codec_decompress_fresh(codec, fresh, bytes, digest, codec->scratch) &&
	       memcmp(codec->scratch, page, codec->page_bytes) == 0;
}

uint32_t codec_recompress(struct codec *codec, const void *fresh, uint32_t bytes,
			  struct digest *digest)
{
	if (!codec_decompress_fresh(codec, fresh, bytes, *digest, codec->scratch))
		return 0;
	*digest = codec_digest(codec, codec->scratch);
	return codec_compress(codec, codec->scratch, codec->recompressed);
}
