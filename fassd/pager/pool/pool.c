/* The way of a page into the pool and out of it, and the holds that keep it. */
#include "common/util.h"
#include "fassd/pager/pool/parts.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static int start(struct pool *pool, const struct pool_config *config, struct error *error)
{
	const struct flashlog_hooks hooks = drain_hooks(pool);
	const uint32_t page_bytes = config->flash.page_bytes;
	struct vault *vault = config->flash.vault;
	int status = flashlog_open(pool->nand, &config->flash, config->limits, &hooks, &pool->log,
				   error);

	if (status < 0)
		return status;
	pool->codec = flashlog_codec(pool->log);
	pool->stats = vault ? vault_take(vault, sizeof(*pool->stats)) : &pool->own_stats;
	/* A trace has one length for each page, by which a replay fills both pool and flash. */
	pool->keeps_interim = config->keeps_interim && !config->trace_path && HAVE_LZ4 &&
			      config->flash.compression == COMPRESSION_ZSTD;
	records_init(&pool->records, &pool->handles, page_bytes, vault, config->most_bytes);
	if (queues_init(&pool->queues, &pool->records) < 0 ||
	    (pool->keeps_interim &&
	     codec_init(&pool->interim_codec, COMPRESSION_LZ4, NULL, page_bytes) < 0))
		return error_set(error, -ENOMEM, "out of memory");
	return config->trace_path
		       ? trace_create(config->trace_path, page_bytes, &pool->trace, error)
		       : 0;
}

size_t pool_vault_bytes(const struct nand_info *info, const struct pool_config *config)
{
	return flashlog_vault_bytes(info, config->flash.page_bytes, config->flash.most_slots) +
	       vault_part_bytes(sizeof(struct pool_stats)) +
	       vault_part_bytes(sizeof(struct arena_marks)) + vault_part_bytes(config->most_bytes);
}

int pool_open(struct nand *nand, const struct pool_config *config, const struct pool_hooks *hooks,
	      struct pool **pool, struct error *error)
{
	struct pool *opened = malloc(sizeof(*opened));

	if (!opened)
		return error_set(error, -ENOMEM, "out of memory");
	*opened = (struct pool){
		.hooks = *hooks,
		.nand = nand,
		.takes_back = config->takes_back,
		.handles = {.entries = &opened->handle_table, .entry_bytes = sizeof(struct handle)},
	};

	int status = start(opened, config, error);

	if (status < 0)
		pool_close(opened);
	else
		*pool = opened;
	return status;
}

void pool_close(struct pool *pool)
{
	if (!pool)
		return;
	flashlog_close(pool->log);
	trace_close(pool->trace);
	codec_free(&pool->interim_codec);
	queues_free(&pool->queues);
	records_free(&pool->records);
	roster_free(&pool->handles);
	table_free(&pool->handle_table);
	free(pool);
}

struct flashlog *pool_log(const struct pool *pool)
{
	return pool->log;
}

void pool_reconfigure(struct pool *pool, const struct pool_config *config)
{
	pool->takes_back = config->takes_back;
	flashlog_limit(pool->log, config->limits);
	drain(pool);
}

/* Ends each call that may have made work. */
static void conclude(struct pool *pool, struct trace_event event)
{
	const bool may_add = event.kind == TRACE_PUT || event.kind == TRACE_LIMIT;

	if (pool->trace)
		trace_write(pool->trace, &event);
	if (pool_can_drain(pool) ? may_add && pool_outbound_bytes(pool) > 0
				 : event.kind != TRACE_SHARE)
		drain(pool);
}

static slot_id slot_of(const struct handle *handle)
{
	return handle->place == HANDLE_IN_LOG ? (slot_id)handle->address : SLOT_NONE;
}

static void discard_bytes(struct pool *pool, handle_id id)
{
	struct handle *handle = handle_at(&pool->handles, id);
	slot_id slot = slot_of(handle);

	if (handle->place == HANDLE_IN_POOL)
		queues_remove(&pool->queues, id, HANDLE_GONE, 0);
	handle_move(handle, HANDLE_GONE, 0);
	if (slot)
		flashlog_release(pool->log, slot);
}

static void take_hold(struct pool *pool, handle_id id, enum pool_hold hold)
{
	struct handle *handle = handle_at(&pool->handles, id);

	assert((hold == POOL_NEED ? handle->needs : handle->caches) < POOL_MAX_HOLDERS);
	if (hold == POOL_CACHE)
		handle->caches++;
	else if (handle->needs++ == 0 && slot_of(handle))
		flashlog_set_expendable(pool->log, slot_of(handle), false);
}

/*
 * Whether the pool should keep the bytes of a page that is resident. They take RAM, but spare the
 * page a compression if it leaves unchanged. That pays for zstd, and does not for lz4.
 */
static bool keeps_copy(const struct pool *pool, handle_id id)
{
	return pool->keeps_interim && pool_can_drain(pool) &&
	       !records_is_interim(&pool->records, id) &&
	       records_page(&pool->records, id).length <= pool->codec->page_bytes / 2;
}

static void let_go(struct pool *pool, handle_id id, enum pool_hold hold)
{
	struct handle *handle = handle_at(&pool->handles, id);

	assert((hold == POOL_NEED ? handle->needs : handle->caches) > 0);
	if (hold == POOL_CACHE)
		handle->caches--;
	else
		handle->needs--;
	if (handle->needs > 0)
		return;
	if (slot_of(handle))
		flashlog_set_expendable(pool->log, slot_of(handle), true);

	if (handle->caches == 0) {
		discard_bytes(pool, id);
		roster_return(&pool->handles, id);
		if (pool->handles.count == 0)
			queues_rest(&pool->queues);
	} else if (handle->place == HANDLE_IN_POOL && keeps_copy(pool, id)) {
		pool->may_have_copies = true;
	} else if (handle->place == HANDLE_IN_POOL) {
		discard_bytes(pool, id);
	}
}

int pool_reserve(struct pool *pool, size_t pages)
{
	uint64_t count = pool->handles.count + (uint64_t)MIN(pages, UINT32_MAX);

	if (roster_reserve(&pool->handles, count) < 0 || flashlog_reserve(pool->log, count) < 0)
		return -ENOMEM;
	return records_promise(&pool->records, pages);
}

/* Gives a handle its bytes. A page that lz4 cannot shrink gets its chance with zstd at once. */
static void pack(struct pool *pool, handle_id id, const void *page, const struct digest *digest,
		 struct trace_event *put)
{
	void *room = arena_next(&pool->records.arena);
	struct packed packed = {0};
	bool is_interim = drain_admits_interim(pool, put->hint);

	if (is_interim)
		packed = codec_pack(&pool->interim_codec, page, NULL, room);
	is_interim = is_interim && packed.length < pool->codec->page_bytes;
	if (!is_interim)
		packed = codec_pack(pool->codec, page, digest, room);
	codec_count(&pool->stats->counts, packed);
	if (packed.length > 0) {
		queues_add(&pool->queues, id, packed, put->hint, is_interim);
	} else {
		handle_move(handle_at(&pool->handles, id), HANDLE_IN_LOG,
			    flashlog_put(pool->log, packed, id, false));
		put->content = TRACE_REPEATED;
	}
}

/* Whether a kept handle has a digest that the page could match. If so, that is in `digest`. */
static bool find_digest(const struct pool *pool, handle_id kept, struct digest *digest)
{
	const struct handle *handle = handle_at(&pool->handles, kept);

	if (slot_of(handle)) {
		struct slot_facts slot = flashlog_slot(pool->log, slot_of(handle));

		*digest = slot.digest;
		return slot.place != SLOT_EMPTY && slot.place != SLOT_LOST;
	}
	if (handle->place != HANDLE_IN_POOL || records_is_interim(&pool->records, kept))
		return false;
	*digest = records_page(&pool->records, kept).digest;
	return true;
}

/* An interim page has only a checksum, so it is compared byte for byte. */
static bool equals_interim(struct pool *pool, handle_id kept, const void *page)
{
	struct codec *codec = &pool->interim_codec;

	return records_is_interim(&pool->records, kept) &&
	       codec_unpack(codec, records_page(&pool->records, kept), codec->scratch) &&
	       memcmp(codec->scratch, page, codec->page_bytes) == 0;
}

handle_id pool_put(struct pool *pool, const void *page, handle_id kept, struct pool_hint hint)
{
	struct trace_event put = {.kind = TRACE_PUT, .kept = kept, .hint = hint};
	const struct handle *old = handle_at(&pool->handles, kept);
	struct digest old_digest, digest;
	bool has_digest = find_digest(pool, kept, &old_digest);
	size_t bytes;

	if (has_digest)
		digest = codec_digest(pool->codec, page);
	if (old->needs < POOL_MAX_HOLDERS &&
	    (has_digest ? digest_equal(digest, old_digest) : equals_interim(pool, kept, page)))
		put.content = TRACE_UNCHANGED;
	put.handle = put.content == TRACE_UNCHANGED ? kept : roster_take(&pool->handles);

	/* An unchanged page is packed anew only if the collector has dropped its bytes. */
	if (pool_locate(pool, put.handle, NULL) == POOL_NOWHERE) {
		discard_bytes(pool, put.handle);
		pack(pool, put.handle, page, has_digest ? &digest : NULL, &put);
	} else {
		if (old->place == HANDLE_IN_POOL && old->needs == 0)
			queues_renew(&pool->queues, kept, hint);
		pool->stats->counts.unchanged++;
	}
	pool_locate(pool, put.handle, &bytes);
	put.compressed_bytes = (uint32_t)bytes;
	take_hold(pool, put.handle, POOL_NEED);
	if (kept != HANDLE_NONE)
		let_go(pool, kept, POOL_CACHE);
	conclude(pool, put);
	return put.handle;
}

int pool_get(struct pool *pool, handle_id id, void *page)
{
	const struct handle *handle = handle_at(&pool->handles, id);

	if (slot_of(handle))
		return flashlog_get(pool->log, slot_of(handle), page);
	if (handle->place == HANDLE_GONE)
		return -EIO;

	const struct packed packed = records_page(&pool->records, id);

	if (records_is_interim(&pool->records, id))
		return codec_unpack(&pool->interim_codec, packed, page) ? 0 : -EIO;
	return records_is_intact(&pool->records, id) && codec_expand(pool->codec, packed, page)
		       ? 0
		       : -EIO;
}

int pool_peek(struct pool *pool, handle_id id, void *page)
{
	slot_id slot = slot_of(handle_at(&pool->handles, id));

	if (slot)
		return flashlog_peek(pool->log, slot, page);
	return pool_get(pool, id, page) == 0 ? 0 : -EAGAIN;
}

void pool_prefetch(struct pool *pool, handle_id id)
{
	if (pool_locate(pool, id, NULL) != POOL_ON_FLASH)
		return;
	flashlog_prefetch(pool->log, slot_of(handle_at(&pool->handles, id)));
	drain(pool);
}

static bool is_worth_caching(const struct pool *pool, handle_id id)
{
	const struct handle *handle = handle_at(&pool->handles, id);

	if (handle->caches == POOL_MAX_HOLDERS || pool_locate(pool, id, NULL) == POOL_NOWHERE)
		return false;
	return slot_of(handle) || handle->needs > 1 || keeps_copy(pool, id);
}

handle_id pool_settle(struct pool *pool, handle_id id)
{
	bool cached = is_worth_caching(pool, id);

	if (cached)
		take_hold(pool, id, POOL_CACHE);
	let_go(pool, id, POOL_NEED);
	conclude(pool, (struct trace_event){.kind = TRACE_SETTLE, .handle = id, .cached = cached});
	return cached ? id : HANDLE_NONE;
}

void pool_share(struct pool *pool, handle_id id, enum pool_hold hold)
{
	take_hold(pool, id, hold);
	conclude(pool, (struct trace_event){.kind = TRACE_SHARE, .handle = id, .hold = hold});
}

void pool_release(struct pool *pool, handle_id id, enum pool_hold hold)
{
	let_go(pool, id, hold);
	conclude(pool, (struct trace_event){.kind = TRACE_RELEASE, .handle = id, .hold = hold});
}

enum pool_place pool_locate(const struct pool *pool, handle_id id, size_t *bytes)
{
	const struct handle *handle = handle_at(&pool->handles, id);
	struct slot_facts slot = {0};

	if (slot_of(handle))
		slot = flashlog_slot(pool->log, slot_of(handle));
	else if (handle->place == HANDLE_IN_POOL)
		slot.length = records_page(&pool->records, id).length;
	if (bytes)
		*bytes = slot.length;
	if (slot.length == 0)
		return POOL_NOWHERE;
	return slot.place == SLOT_FLASH ? POOL_ON_FLASH : POOL_IN_RAM;
}

/* The heap pages of SQLite and Python come to 69% and 59% of their length with lz4. */
size_t pool_final_bytes(const struct pool *pool, handle_id id)
{
	size_t bytes;

	pool_locate(pool, id, &bytes);
	return records_is_interim(&pool->records, id) ? bytes * 2 / 3 : bytes;
}

void pool_limit(struct pool *pool, uint64_t bytes)
{
	if (bytes == pool->queues.limit_bytes)
		return;
	pool->queues.limit_bytes = bytes;
	conclude(pool, (struct trace_event){.kind = TRACE_LIMIT, .limit_bytes = bytes});
}

struct pool_stats pool_stats(const struct pool *pool)
{
	struct pool_stats stats = *pool->stats;

	stats.pages = pool->records.arena.count;
	stats.overhead_bytes = sizeof(*pool) + roster_bytes(&pool->handles) +
			       codec_bytes(&pool->interim_codec) +
			       records_spare_bytes(&pool->records);
	return stats;
}
