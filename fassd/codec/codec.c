#include "fassd/codec/codec.h"

#include "common/util.h"
#include "fassd/codec/compressor.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

int codec_init(struct codec *codec, enum compression compression, const struct codec_key *key,
	       uint32_t page_bytes)
{
	const struct compressor *compressor =
		compressors[compression].open ? &compressors[compression] : NULL;

	*codec = (struct codec){
		.compressor = compressor,
		.state = compressor ? compressor->open(page_bytes) : NULL,
		.key = key,
		.page_bytes = page_bytes,
		.scratch = malloc(page_bytes),
	};
	return codec->scratch && (codec->state || !compressor) ? 0 : -ENOMEM;
}

void codec_free(struct codec *codec)
{
	if (codec->state)
		codec->compressor->close(codec->state);
	free(codec->scratch);
}

uint64_t codec_bytes(const struct codec *codec)
{
	return (codec->state ? codec->compressor->state_bytes(codec->state) : 0) +
	       codec->page_bytes;
}

static bool is_repeated(const struct codec *codec, const uint8_t *page)
{
	return memcmp(page, page + sizeof(uint64_t), codec->page_bytes - sizeof(uint64_t)) == 0;
}

struct digest codec_digest(const struct codec *codec, const void *page)
{
	struct digest digest = {{0}};

	/* Such a page is stored as its word, and is never matched or checked. */
	if (is_repeated(codec, page))
		return digest;
#ifdef SODIUM_LIBRARY_MINIMAL
	/* This libsodium, which OpenWrt and Buildroot build, has only the SipHash of 64 bits. */
	for (size_t half = 0; half < 2; half++)
		crypto_shorthash((unsigned char *)&digest.words[half], page, codec->page_bytes,
				 codec->key->halves[half]);
#else
	crypto_shorthash_siphashx24((unsigned char *)digest.words, page, codec->page_bytes,
				    codec->key->halves[0]);
#endif
	return digest;
}

/* Fletcher's sums, of whole words. */
struct digest codec_checksum(struct packed packed)
{
	const uint8_t *bytes = packed.bytes;
	const uint32_t count = packed.length;
	uint32_t whole = ROUND_DOWN(count, (uint32_t)sizeof(uint64_t));
	uint64_t sum = 0, sum_of_sums = count;

	memcpy(&sum, bytes + whole, count - whole);
#pragma GCC unroll 8
	for (uint32_t at = 0; at < whole; at += sizeof(uint64_t)) {
		uint64_t word;

		memcpy(&word, bytes + at, sizeof(word));
		sum_of_sums += sum;
		sum += word;
	}
	return (struct digest){{sum, sum_of_sums}};
}

struct packed codec_pack(struct codec *codec, const void *page, const struct digest *digest,
			 void *room)
{
	const uint32_t page_bytes = codec->page_bytes;
	struct packed packed = {.bytes = room};

	memcpy(packed.digest.words, page, sizeof(uint64_t));
	if (is_repeated(codec, page))
		return packed;

	/* A page that shrinks less is kept whole: on a flash page boundary it takes fewer reads. */
	if (codec->compressor)
		packed.length = codec->compressor->compress(codec->state, page, page_bytes, room,
							    page_bytes - page_bytes / 32);
	if (packed.length == 0) {
		memcpy(room, page, page_bytes);
		packed.length = page_bytes;
	}
	if (codec->key)
		packed.digest = digest ? *digest : codec_digest(codec, page);
	else
		packed.digest = codec_checksum(packed);
	return packed;
}

bool codec_expand(struct codec *codec, struct packed packed, void *page)
{
	const uint32_t page_bytes = codec->page_bytes;

	if (packed.length == 0) {
		memcpy(page, packed.digest.words, sizeof(uint64_t));
		for (size_t filled = sizeof(uint64_t); filled < page_bytes; filled *= 2)
			memcpy((char *)page + filled, page, filled);
		return true;
	}
	if (packed.length == page_bytes) {
		memcpy(page, packed.bytes, page_bytes);
		return true;
	}
	return codec->compressor->decompress(codec->state, packed.bytes, packed.length, page,
					     page_bytes) == page_bytes;
}

bool codec_unpack(struct codec *codec, struct packed packed, void *page)
{
	return codec_expand(codec, packed, page) &&
	       (packed.length == 0 ||
		digest_equal(packed.digest,
			     codec->key ? codec_digest(codec, page) : codec_checksum(packed)));
}

void codec_count(struct page_counts *counts, struct packed packed)
{
	counts->repeated += packed.length == 0;
	counts->packed += packed.length > 0;
	counts->packed_bytes += packed.length;
}
