/*
 * Turns a page into packed bytes and back, and takes its digest. Packed bytes as long as a page are
 * the page itself. Nothing here allocates after codec_init().
 */
#pragma once

#include "fassd/store/store.h"

/* Keyed, so that no client can aim at a collision. */
struct digest {
	uint64_t words[2];
};

struct codec {
	enum store_compression compression;
	uint32_t page_bytes;
	uint8_t digest_key[16];
	struct ZSTD_CCtx_s *packer;
	struct ZSTD_DCtx_s *unpacker;
	uint8_t *frame; /* one zstd frame */
	uint8_t *page;	/* scratch */
};

/* Returns 0 or -ENOMEM. Call codec_free() in either case. */
int codec_init(struct codec *codec, enum store_compression compression, uint32_t page_bytes);

/* Likewise, for another thread: the twin gives the same digests and bytes, but cannot unpack. */
int codec_init_twin(struct codec *twin, const struct codec *codec);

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

/* `packed` has room for a page. Returns how much of it was filled. */
uint32_t codec_pack(struct codec *codec, const void *page, void *packed);
uint32_t codec_pack_in_place(struct codec *codec, void *page);

/* Whether the bytes, which may be anything, gave a page with this digest. */
bool codec_unpack(struct codec *codec, const void *packed, uint32_t bytes, struct digest digest,
		  void *page);
bool codec_verify(struct codec *codec, const void *packed, uint32_t bytes, struct digest digest);
