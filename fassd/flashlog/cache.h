/*
 * A cache of recently read flash pages, already decrypted. A slot is smaller than the flash pages
 * that it lies in, and its neighbours are often wanted next.
 *
 * A flash page's frame follows from its position along its chain of blocks. So the pages of one
 * slot lie side by side in RAM too, and can be decompressed in place. A frame is tagged with its
 * block's serial number, which changes at each erase, so stale frames never have to be searched
 * for.
 */
#pragma once

#include "fassd/flashlog/flash.h"

struct frame {
	uint64_t tag;
	uint8_t pins;
	bool loading;
};

struct cache {
	struct flash *flash;
	struct frame *frames;
	uint32_t frame_count; /* a power of two */
	uint32_t page_bytes;  /* of memory */
	uint8_t *data;
};

/* The flash pages that one slot lies in, and perhaps some that follow. */
struct span {
	slot_id slot;
	struct position start;
	uint64_t serial; /* of the first block */
	uint32_t first_frame;
	uint32_t pages;
};

/* One flash page of a span. */
struct span_page {
	block_id block;
	uint32_t page; /* within the data area */
	struct frame *frame;
	uint8_t *data;
	uint32_t run; /* how many, from this one, are adjacent both on the chip and in RAM */
};

/* Returns 0 or -ENOMEM. Call cache_free() in either case. */
int cache_init(struct cache *cache, struct flash *flash, uint32_t page_bytes);
void cache_free(struct cache *cache);
uint64_t cache_bytes(const struct cache *cache);

/* The slot is on flash. */
struct span cache_span(const struct cache *cache, slot_id id);

/* Widens a span to a slot that adjoins it in its first block, up to one batch, and says so. */
bool cache_widen(const struct cache *cache, struct span *span, slot_id id);

/* Whether the slot is still there. If not, the span's blocks must not be touched. */
bool cache_span_holds(const struct cache *cache, const struct span *span);

struct span_page cache_page(const struct cache *cache, const struct span *span, uint32_t index);

/* The compressed bytes of a slot on flash, unchecked; NULL unless all are here. */
const void *cache_find(const struct cache *cache, slot_id id);

/*
 * Pins a span's frames, and marks as loading those that must be read: with `afresh`, all. Returns
 * false, and does nothing, if another read is in the way.
 */
bool cache_claim(struct cache *cache, const struct span *span, bool afresh);

/* Frames that are still loading are left empty. */
void cache_unclaim(struct cache *cache, const struct span *span);
