/*
 * Turns a page into compressed bytes and back, and takes its digest. Compressed bytes as long as a
 * page are the page itself. Only the calls that can return -ENOMEM allocate.
 *
 * A bundle is several pages that are compressed together into fewer bytes than one page has. Its
 * digest is that of the compressed bytes, so that reading one of its pages does not mean hashing
 * all.
 */
#pragma once

#include "fassd/store/store.h"

/* Keyed, so that no client can aim at a collision. */
struct digest {
	uint64_t words[2];
};

struct codec {
	const struct compressor *compressor; /* or NULL */
	void *state;			     /* the compressor's */
	uint32_t page_bytes;
	uint32_t most_pages;	   /* of a bundle */
	uint8_t digest_key[2][16]; /* the second is for a minimal libsodium */
	uint8_t *scratch;
};

/* Returns 0 or -ENOMEM. Call codec_free() in either case. */
int codec_init(struct codec *codec, enum store_compression compression, uint32_t page_bytes);

/* Likewise, for another thread: the twin gives the same digests and bytes, but cannot decompress.
 */
int codec_init_twin(struct codec *twin, const struct codec *codec);

/* Without a compressor, `most_pages` stays 1. Returns 0 or -ENOMEM. */
int codec_allow_bundles(struct codec *codec, uint32_t most_pages);

void codec_free(struct codec *codec);
uint64_t codec_bytes(const struct codec *codec);

/* Whether the page is one word over and over. */
bool codec_is_repeated(const struct codec *codec, const void *page, uint64_t *word);
void codec_repeat(const struct codec *codec, uint64_t word, void *page);

struct digest codec_digest(const struct codec *codec, const void *page);

static inline bool digest_equal(struct digest a, struct digest b)
{
	return a.words[0] == b.words[0] && a.words[1] == b.words[1];
}

/* `compressed` has room for a page. Returns how much of it was filled. */
uint32_t codec_compress(struct codec *codec, const void *page, void *compressed);
uint32_t codec_compress_in_place(struct codec *codec, void *page);

/* The most that compressed bytes may come to. */
uint32_t codec_room_bytes(const struct codec *codec);

/* Like codec_compress(), for two pages or more. Returns 0 if they do not fit. */
uint32_t codec_compress_bundle(struct codec *codec, const void *pages, uint32_t count,
			       void *compressed, struct digest *digest);

/* Whether the bytes, which may be anything, gave the page or the bundle with this digest. */
bool codec_decompress(struct codec *codec, const void *compressed, uint32_t bytes,
		      struct digest digest, void *pages, uint32_t room_pages);
bool codec_verify(struct codec *codec, const void *compressed, uint32_t bytes,
		  struct digest digest);
