#include "fassd/flashlog/cache.h"

#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* One window of read-ahead in incompressible pages, with as much again for the collector. */
#define CACHE_BYTES (128 * 1024U)
#define CACHE_MIN_PAGES 4

static size_t frames_bytes(const struct cache *cache)
{
	return (size_t)cache->frame_count * cache->flash->page_bytes;
}

int cache_init(struct cache *cache, struct flash *flash, uint32_t page_bytes)
{
	*cache = (struct cache){.flash = flash, .frame_count = 4, .page_bytes = page_bytes};
	while (frames_bytes(cache) < MAX(CACHE_BYTES, CACHE_MIN_PAGES * page_bytes))
		cache->frame_count *= 2;
	cache->frames = calloc(cache->frame_count, sizeof(*cache->frames));

	/* A slot that wraps round is made whole after the last frame. */
	cache->data = malloc(frames_bytes(cache) + page_bytes);
	return cache->frames && cache->data ? 0 : -ENOMEM;
}

void cache_free(struct cache *cache)
{
	free(cache->frames);
	free(cache->data);
}

uint64_t cache_bytes(const struct cache *cache)
{
	return frames_bytes(cache) + cache->page_bytes + cache->frame_count * sizeof(struct frame);
}

struct span cache_span(const struct cache *cache, slot_id id)
{
	const struct blocks *blocks = &cache->flash->blocks;
	const struct slot *slot = slot_at(blocks->slots, id);
	struct position start = blocks_position(blocks, slot);
	const struct block *block = block_at(blocks, start.block);
	uint32_t page_bytes = cache->flash->page_bytes;

	return (struct span){
		.slot = id,
		.start = start,
		.serial = block->serial,
		.first_frame = block->phase + start.offset / page_bytes,
		.pages = DIV_ROUND_UP(start.offset % page_bytes + slot_bytes(slot), page_bytes),
	};
}

bool cache_widen(const struct cache *cache, struct span *span, slot_id id)
{
	const struct flash *flash = cache->flash;

	if (slot_at(flash->blocks.slots, id)->place != SLOT_FLASH)
		return false;

	struct span other = cache_span(cache, id);
	uint32_t distance = other.first_frame - span->first_frame;

	if (other.start.block != span->start.block || distance > span->pages ||
	    distance + other.pages > flash->batch_pages ||
	    other.start.offset / flash->page_bytes + other.pages > flash->data_pages)
		return false;
	span->pages = MAX(span->pages, distance + other.pages);
	return true;
}

bool cache_span_holds(const struct cache *cache, const struct span *span)
{
	if (slot_at(cache->flash->blocks.slots, span->slot)->place != SLOT_FLASH)
		return false;

	struct span now = cache_span(cache, span->slot);

	return now.serial == span->serial && now.start.offset == span->start.offset;
}

static uint32_t frame_index(const struct cache *cache, const struct span *span, uint32_t index)
{
	return (span->first_frame + index) & (cache->frame_count - 1);
}

struct span_page cache_page(const struct cache *cache, const struct span *span, uint32_t index)
{
	const struct flash *flash = cache->flash;
	struct position at = blocks_advance(&flash->blocks, span->start, index * flash->page_bytes);
	uint32_t page = at.offset / flash->page_bytes;
	uint32_t frame = frame_index(cache, span, index);
	uint32_t run = MIN(flash->data_pages - page, cache->frame_count - frame);

	return (struct span_page){
		.block = at.block,
		.page = page,
		.frame = &cache->frames[frame],
		.data = cache->data + (size_t)frame * flash->page_bytes,
		.run = MIN(run, span->pages - index),
	};
}

static uint64_t tag_of(const struct cache *cache, struct span_page page)
{
	return block_at(&cache->flash->blocks, page.block)->serial << 16 | page.page;
}

const void *cache_find(const struct cache *cache, slot_id id)
{
	struct span span = cache_span(cache, id);

	for (uint32_t i = 0; i < span.pages; i++) {
		struct span_page page = cache_page(cache, &span, i);

		if (page.frame->tag != tag_of(cache, page) || page.frame->loading)
			return NULL;
	}

	uint32_t page_bytes = cache->flash->page_bytes;
	size_t start =
		(size_t)frame_index(cache, &span, 0) * page_bytes + span.start.offset % page_bytes;
	size_t end = start + slot_bytes(slot_at(cache->flash->blocks.slots, id));

	if (end > frames_bytes(cache))
		memcpy(cache->data + frames_bytes(cache), cache->data, end - frames_bytes(cache));
	return cache->data + start;
}

bool cache_claim(struct cache *cache, const struct span *span, bool afresh)
{
	for (uint32_t i = 0; i < span->pages; i++) {
		struct span_page page = cache_page(cache, span, i);
		bool stays = !afresh && page.frame->tag == tag_of(cache, page);

		if (page.frame->loading || (page.frame->pins && !stays))
			return false;
	}
	for (uint32_t i = 0; i < span->pages; i++) {
		struct span_page page = cache_page(cache, span, i);

		page.frame->loading = afresh || page.frame->tag != tag_of(cache, page);
		page.frame->tag = tag_of(cache, page);
		page.frame->pins++;
	}
	return true;
}

void cache_unclaim(struct cache *cache, const struct span *span)
{
	for (uint32_t i = 0; i < span->pages; i++) {
		struct frame *frame = &cache->frames[frame_index(cache, span, i)];

		if (frame->loading)
			frame->tag = 0;
		frame->loading = false;
		frame->pins--;
	}
}
