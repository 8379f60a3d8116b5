/*
 * Turns a page into compressed bytes and back, and takes its digest. Compressed bytes as long as a
 * page are the page itself. Only the calls that can return -ENOMEM allocate.
 *
 * A bundle is several pages that are compressed together into fewer bytes than one page has. Its
 * digest is that of the compressed bytes, so that reading one of its pages does not mean hashing
 * all.
 *
 * The fresh form of a page is for one that may be wanted again in a moment. It is lz4, which is
 * several times as fast as zstd. It never leaves RAM and is never matched by its digest, so that
 * is only a checksum of the compressed bytes.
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
	const struct compressor *fast; /* for the fresh form, or NULL */
	void *fast_state;
	uint8_t *recompressed;
};

/* Returns 0 or -ENOMEM. Call codec_free() in either case. */
int codec_init(struct codec *codec, enum store_compression compression, uint32_t page_bytes);

/* Without a compressor, `most_pages` stays 1. Returns 0 or -ENOMEM. */
int codec_allow_bundles(struct codec *codec, uint32_t most_pages);

/* There is a fresh form only beside zstd, in a build that has lz4 too. Returns 0 or -ENOMEM. */
int codec_allow_fresh(struct codec *codec);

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

/* Like codec_compress(), to the fresh form. Returns 0 if the page does not fit. */
uint32_t codec_compress_fresh(struct codec *codec, const void *page, void *fresh,
			      struct digest *digest);

/* Whether the bytes have this digest, and gave a page. */
bool codec_decompress_fresh(struct codec *codec, const void *fresh, uint32_t bytes,
			    struct digest digest, void *page);
bool codec_fresh_equals(struct codec *codec, const void *fresh, uint32_t bytes,
			struct digest digest, const void *page);

/*
 * Turns the fresh form into the usual one, at `recompressed`, and replaces the digest. Returns the
 * new length, or 0 if the bytes did not have the old digest.
 */
uint32_t codec_recompress(struct codec *codec, const void *fresh, uint32_t bytes,
			  struct digest *digest);
