/*
 * Packs a page for storing, and unpacks it. A packed page carries its digest, so whoever unpacks it
 * learns whether the bytes are still right. Nothing allocates after codec_init().
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum compression {
	COMPRESSION_ZSTD,
	COMPRESSION_LZ4,
	COMPRESSION_NONE,
};

struct digest {
	uint64_t words[2];
};

/* As long as a page, it is the page itself. With no length, it is words[0] over and over. */
struct packed {
	const void *bytes;
	uint32_t length;
	struct digest digest;
};

/* With a secret key, no client can aim at a collision. */
struct codec_key {
	uint8_t halves[2][16]; /* the second is for a minimal libsodium */
};

struct codec {
	const struct compressor *compressor; /* or NULL */
	void *state;			     /* the compressor's */
	const struct codec_key *key;
	uint32_t page_bytes;
	uint8_t *scratch;
};

/*
 * Without a key, a digest is only a quick checksum of the packed bytes. That finds damage, but is
 * not fit to tell pages apart. Returns 0 or -ENOMEM. Call codec_free() in either case.
 */
int codec_init(struct codec *codec, enum compression compression, const struct codec_key *key,
	       uint32_t page_bytes);
void codec_free(struct codec *codec);
uint64_t codec_bytes(const struct codec *codec);

/* For a caller who looks whether the page is stored already. The codec must have a key. */
struct digest codec_digest(const struct codec *codec, const void *page);

static inline bool digest_equal(struct digest a, struct digest b)
{
	return a.words[0] == b.words[0] && a.words[1] == b.words[1];
}

/* `digest` is the page's, or NULL if it has not been taken. The bytes go to `room`, a page long. */
struct packed codec_pack(struct codec *codec, const void *page, const struct digest *digest,
			 void *room);

/* Whether the bytes, which may be anything, gave the right page. `page` may be `scratch`. */
bool codec_unpack(struct codec *codec, struct packed packed, void *page);

/*
 * For bytes that have not left RAM, a checksum of them is a tenth of the digest's work. The second
 * call takes no digest, and only says whether a whole page came out.
 */
struct digest codec_checksum(struct packed packed);
bool codec_expand(struct codec *codec, struct packed packed, void *page);

/* What has become of the pages that were to be stored. */
struct page_counts {
	uint64_t unchanged;
	uint64_t repeated;
	uint64_t packed;       /* the rest, which were compressed or tried */
	uint64_t packed_bytes; /* what those came to */
};

void codec_count(struct page_counts *counts, struct packed packed);
