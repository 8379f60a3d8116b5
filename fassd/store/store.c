/* The way of a page into the store and out of it, and the holds that keep it there. */
#include "common/util.h"
#include "fassd/store/parts.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

/* An empty store gives back its spare RAM, but not after every page of a trickle. */
#define TRIM_AFTER_PAGES 64

static void record(struct store *store, struct trace_event event)
{
	if (store->trace)
		trace_write(store->trace, &event);
}

static void discard_bytes(struct store *store, slot_id id)
{
	struct slot *slot = slot_at(&store->slots, id);

	if (pool_is_fresh(&store->pool, slot))
		recompress_note_spared(store);
	if (slot->place == SLOT_POOL)
		pool_remove(&store->pool, id);
	else if (slot->place == SLOT_HEAD)
		head_remove(&store->heads[head_of(slot)], id);
	else if (slot->place == SLOT_FLASH)
		blocks_detach(&store->flash.blocks, id);
	slot_move(slot, SLOT_DROPPED, 0);
}

static void take_hold(struct store *store, slot_id id, enum store_hold hold)
{
	struct slot *slot = slot_at(&store->slots, id);

	assert((hold == STORE_NEED ? slot->needs : slot->caches) < STORE_MAX_HOLDERS);
	if (hold == STORE_CACHE)
		slot->caches++;
	else if (slot->needs++ == 0 && slot->place == SLOT_FLASH)
		blocks_note_need(&store->flash.blocks, slot);
}

static void trim_if_empty(struct store *store)
{
	if (store->slots.count > 0 || store->stats.pages_put - store->trimmed_at < TRIM_AFTER_PAGES)
		return;
	store->trimmed_at = store->stats.pages_put;
	slots_trim(&store->slots);
	arena_trim(&store->pool.arena);
}

/*
 * Whether the pool should keep the bytes of a page that is resident. They take RAM, but spare the
 * page a compression if it leaves unchanged. That pays for zstd, and does not for lz4.
 */
static bool keeps_copy(const struct store *store, const struct slot *slot)
{
	return store->codec.fast && store->state == STORE_WRITING &&
	       !pool_is_fresh(&store->pool, slot) &&
	       slot_bytes(slot) <= store->codec.page_bytes / 2;
}

static void let_go(struct store *store, slot_id id, enum store_hold hold)
{
	struct slot *slot = slot_at(&store->slots, id);

	assert((hold == STORE_NEED ? slot->needs : slot->caches) > 0);
	if (hold == STORE_CACHE)
		slot->caches--;
	else if (--slot->needs == 0 && slot->place == SLOT_FLASH)
		blocks_note_need(&store->flash.blocks, slot);

	if (slot->needs == 0 && slot->caches == 0) {
		discard_bytes(store, id);
		slot_delete(&store->slots, id);
		trim_if_empty(store);
	} else if (slot->needs == 0 && slot->place == SLOT_POOL && keeps_copy(store, slot)) {
		store->may_have_copies = true;
	} else if (slot->needs == 0 && (slot->place == SLOT_POOL || slot->place == SLOT_LOST)) {
		discard_bytes(store, id);
	}
}

/* Letting go makes work only if the store was stuck, or a failing block has been emptied. */
static void reschedule(struct store *store)
{
	if (store->state != STORE_WRITING ||
	    store->flash.blocks.lists[BLOCK_LIST_TO_MARK] != BLOCK_NONE)
		schedule(store);
}

int store_reserve(struct store *store, size_t pages)
{
	int status = slots_reserve(&store->slots, pages);

	return status < 0 ? status : pool_promise(&store->pool, pages);
}

static void add_to_pool(struct store *store, slot_id id, uint32_t bytes, struct store_hint hint,
			bool is_fresh)
{
	slot_at(&store->slots, id)->last_byte = (uint16_t)(bytes - 1);
	pool_add(&store->pool, id, hint, is_fresh);
	store->stats.pages_packed++;
	store->stats.packed_bytes += bytes;
}

static void add_final(struct store *store, slot_id id, struct arrival page, struct store_hint hint)
{
	void *compressed = arena_next(&store->pool.arena);
	uint32_t bytes = page.compressed_bytes;

	if (bytes)
		memcpy(compressed, page.bytes, bytes);
	else
		bytes = codec_compress(&store->codec, page.bytes, compressed);
	add_to_pool(store, id, bytes, hint, false);
}

/* Returns false for a page that is to be final at once. */
static bool add_fresh(struct store *store, slot_id id, const void *page, struct store_hint hint)
{
	if (!recompress_admits_fresh(store))
		return false;

	uint32_t bytes = codec_compress_fresh(&store->codec, page, arena_next(&store->pool.arena),
					      &slot_at(&store->slots, id)->digest);

	if (bytes)
		add_to_pool(store, id, bytes, hint, true);
	return bytes;
}

/* Takes the digest of the page only when it is first asked for. */
static struct digest digest_of(struct store *store, struct arrival *page)
{
	if (!page->has_digest)
		page->digest = codec_digest(&store->codec, page->bytes);
	page->has_digest = true;
	return page->digest;
}

static bool is_unchanged(struct store *store, slot_id kept, struct arrival *page)
{
	const struct slot *slot = slot_at(&store->slots, kept);

	if (kept == SLOT_NONE || slot->needs == STORE_MAX_HOLDERS || slot->place == SLOT_LOST ||
	    slot->place == SLOT_REPEATED)
		return false;
	if (pool_is_fresh(&store->pool, slot))
		return codec_fresh_equals(&store->codec, arena_data(&store->pool.arena, slot),
					  slot_bytes(slot), slot->digest, page->bytes);
	return digest_equal(slot->digest, digest_of(store, page));
}

static void reuse(struct store *store, slot_id id, struct arrival page, struct store_hint hint)
{
	const struct slot *slot = slot_at(&store->slots, id);

	if (slot->place == SLOT_DROPPED) {
		add_final(store, id, page, hint);
		return;
	}
	if (slot->place == SLOT_POOL && slot->needs == 0)
		pool_requeue(&store->pool, id, hint);
	store->stats.pages_unchanged++;
}

/* Fills in the event's slot and content. */
static void place(struct store *store, struct arrival page, struct trace_event *put)
{
	uint64_t word;

	if (!page.compressed_bytes && codec_is_repeated(&store->codec, page.bytes, &word)) {
		put->content = TRACE_REPEATED;
		put->slot = slot_new(&store->slots);
		slot_at(&store->slots, put->slot)->word = word;
		slot_move(slot_at(&store->slots, put->slot), SLOT_REPEATED, 0);
		store->stats.pages_repeated++;
		return;
	}
	if (is_unchanged(store, put->kept, &page)) {
		put->content = TRACE_UNCHANGED;
		put->slot = put->kept;
		reuse(store, put->kept, page, put->hint);
	} else {
		put->content = TRACE_COMPRESSED;
		put->slot = slot_new(&store->slots);
		if (!add_fresh(store, put->slot, page.bytes, put->hint)) {
			slot_at(&store->slots, put->slot)->digest = digest_of(store, &page);
			add_final(store, put->slot, page, put->hint);
		}
	}
	put->compressed_bytes = slot_bytes(slot_at(&store->slots, put->slot));
}

slot_id store_admit(struct store *store, struct arrival page, slot_id kept, struct store_hint hint)
{
	struct trace_event put = {.kind = TRACE_PUT, .kept = kept, .hint = hint};

	store->stats.pages_put++;
	place(store, page, &put);
	take_hold(store, put.slot, STORE_NEED);
	if (kept != SLOT_NONE)
		let_go(store, kept, STORE_CACHE);
	record(store, put);
	if (pool_outbound_bytes(&store->pool) > 0)
		schedule(store);
	else
		reschedule(store);
	return put.slot;
}

slot_id store_put(struct store *store, const void *page, slot_id kept, struct store_hint hint)
{
	return store_admit(store, (struct arrival){.bytes = page}, kept, hint);
}

/* Returns 0, -EAGAIN if the bytes must be read, -EBADMSG if they must be repaired, or -EIO. */
static int decompress(struct store *store, slot_id id, void *page, uint32_t room_pages)
{
	const struct slot *slot = slot_at(&store->slots, id);
	const void *compressed;

	switch (slot->place) {
	case SLOT_REPEATED:
		codec_repeat(&store->codec, slot->word, page);
		return 0;
	case SLOT_POOL:
		compressed = arena_data(&store->pool.arena, slot);
		if (pool_is_fresh(&store->pool, slot))
			return codec_decompress_fresh(&store->codec, compressed, slot_bytes(slot),
						      slot->digest, page)
				       ? 0
				       : -EIO;
		break;
	case SLOT_HEAD:
		compressed = head_data(&store->heads[head_of(slot)], slot);
		break;
	case SLOT_FLASH:
		compressed = cache_find(&store->reader.cache, id);
		if (!compressed)
			return -EAGAIN;
		break;
	default:
		return -EIO;
	}
	if (codec_decompress(&store->codec, compressed, slot_bytes(slot), slot->digest, page,
			     room_pages))
		return 0;
	return slot->place == SLOT_FLASH ? -EBADMSG : -EIO;
}

int store_fetch(struct store *store, slot_id slot, void *pages, uint32_t room_pages)
{
	int status = decompress(store, slot, pages, room_pages);

	if (status != -EAGAIN && status != -EBADMSG)
		return status;
	return reader_fetch(&store->reader, slot, status == -EAGAIN ? READ_PLAIN : READ_REPAIR);
}

int store_get(struct store *store, slot_id slot, void *page)
{
	return store_fetch(store, slot, page, 1);
}

int store_peek(struct store *store, slot_id slot, void *page)
{
	return decompress(store, slot, page, 1) == 0 ? 0 : -EAGAIN;
}

void store_prefetch(struct store *store, slot_id slot)
{
	if (slot_at(&store->slots, slot)->place != SLOT_FLASH)
		return;
	reader_queue_prefetch(&store->reader, slot);
	schedule(store);
}

static bool is_worth_caching(const struct store *store, const struct slot *slot)
{
	if (slot->caches == STORE_MAX_HOLDERS)
		return false;

	return slot->place == SLOT_FLASH || slot->place == SLOT_HEAD ||
	       (slot->place == SLOT_POOL && (slot->needs > 1 || keeps_copy(store, slot)));
}

slot_id store_settle(struct store *store, slot_id slot)
{
	bool cached = is_worth_caching(store, slot_at(&store->slots, slot));

	if (cached)
		take_hold(store, slot, STORE_CACHE);
	let_go(store, slot, STORE_NEED);
	record(store, (struct trace_event){.kind = TRACE_SETTLE, .slot = slot, .cached = cached});
	reschedule(store);
	return cached ? slot : SLOT_NONE;
}

void store_share(struct store *store, slot_id slot, enum store_hold hold)
{
	take_hold(store, slot, hold);
	record(store, (struct trace_event){.kind = TRACE_SHARE, .slot = slot, .hold = hold});
}

void store_release(struct store *store, slot_id slot, enum store_hold hold)
{
	let_go(store, slot, hold);
	record(store, (struct trace_event){.kind = TRACE_RELEASE, .slot = slot, .hold = hold});
	reschedule(store);
}

group_id store_group_new(struct store *store)
{
	return pool_group_new(&store->pool);
}

void store_group_free(struct store *store, group_id group)
{
	pool_group_free(&store->pool, group);
}

void store_limit_pool(struct store *store, uint64_t bytes)
{
	if (bytes == store->pool.limit_bytes)
		return;
	store->pool.limit_bytes = bytes;
	record(store, (struct trace_event){.kind = TRACE_LIMIT, .limit_bytes = bytes});
	if (pool_outbound_bytes(&store->pool) > 0)
		schedule(store);
}

void store_mark_pool(struct store *store)
{
	pool_mark(&store->pool);
}

void store_expire_pool(struct store *store)
{
	pool_expire(&store->pool);
	schedule(store);
}

void store_limit_group(struct store *store, group_id group, uint64_t bytes)
{
	pool_limit_group(&store->pool, group, bytes);
	if (pool_outbound_bytes(&store->pool) > 0)
		schedule(store);
}
