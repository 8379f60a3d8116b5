#include "bench/replay/replay.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/replay/content.h"
#include "common/util.h"

#include <stdlib.h>

#define BATCH_EVENTS 64

/*
 * What stands for a handle of the recording. This store keeps other handles than the recording one
 * did, so it may have fewer cache holds than the trace speaks of, but it has every need.
 */
struct double_handle {
	handle_id handle;
	uint32_t needs, caches;
	uint32_t recorded_caches;
	struct content content;
};

struct player {
	const struct rig *rig;
	struct double_handle *doubles;
	size_t page_bytes;
	void *page;
	uint64_t seed;
	int64_t excess_bytes; /* of compressed length so far, over the recorded */
};

/* The codec adds some bytes of its own to the noise. Each page makes up for those before it. */
static struct content invent(struct player *player, const struct trace_event *event)
{
	struct content content = {.seed = ++player->seed};

	if (event->content == TRACE_REPEATED)
		return content;
	if (event->compressed_bytes >= player->page_bytes)
		content.noise_bytes = player->page_bytes;
	else
		content.noise_bytes =
			(size_t)MAX(event->compressed_bytes - player->excess_bytes, 1);
	return content;
}

static handle_id use_cache_hold(struct double_handle *kept)
{
	kept->recorded_caches--;
	if (kept->caches <= kept->recorded_caches)
		return HANDLE_NONE;
	kept->caches--;
	return kept->handle;
}

static void release_all(struct pool *pool, struct double_handle *entry)
{
	for (; entry->caches; entry->caches--)
		pool_release(pool, entry->handle, POOL_CACHE);
	for (; entry->needs; entry->needs--)
		pool_release(pool, entry->handle, POOL_NEED);
}

static void put(struct player *player, const struct trace_event *event)
{
	struct pool *pool = player->rig->pool;
	struct double_handle *entry = &player->doubles[event->handle];
	handle_id kept = event->kept ? use_cache_hold(&player->doubles[event->kept]) : HANDLE_NONE;
	uint64_t packed_before = pool_stats(pool).counts.packed_bytes;

	if (event->content != TRACE_UNCHANGED)
		*entry = (struct double_handle){.content = invent(player, event)};
	content_fill(entry->content, player->page, player->page_bytes);

	handle_id handle = rig_put(player->rig, player->page, kept, event->hint.warm);
	uint64_t compressed = pool_stats(pool).counts.packed_bytes - packed_before;

	if (event->content == TRACE_COMPRESSED &&
	    MAX(compressed, event->compressed_bytes) < player->page_bytes)
		player->excess_bytes += (int64_t)compressed - event->compressed_bytes;

	/* An unchanged page that got a new handle: all its holders must go on with one of the two.
	 */
	if (handle != entry->handle && entry->needs) {
		pool_share(pool, entry->handle, POOL_NEED);
		pool_release(pool, handle, POOL_NEED);
	} else if (handle != entry->handle) {
		release_all(pool, entry);
		entry->handle = handle;
	}
	entry->needs++;
}

static void check(const struct player *player, const struct double_handle *entry)
{
	rig_get(player->rig, entry->handle, player->page);
	if (!content_matches(entry->content, player->page, player->page_bytes))
		fatal("the pool returned a wrong page");
}

static void settle(struct pool *pool, struct double_handle *entry, bool recorded_cached)
{
	entry->needs--;
	entry->recorded_caches += recorded_cached;
	if (pool_settle(pool, entry->handle) == HANDLE_NONE)
		return;
	if (recorded_cached)
		entry->caches++;
	else
		pool_release(pool, entry->handle, POOL_CACHE);
}

static void share(struct pool *pool, struct double_handle *entry, enum pool_hold hold)
{
	uint32_t *holders = hold == POOL_NEED ? &entry->needs : &entry->caches;

	entry->recorded_caches += hold == POOL_CACHE;
	if (*holders) {
		pool_share(pool, entry->handle, hold);
		++*holders;
	}
}

static void release(struct pool *pool, struct double_handle *entry, enum pool_hold hold)
{
	if (hold == POOL_NEED)
		entry->needs--;
	else if (use_cache_hold(entry) == HANDLE_NONE)
		return;
	pool_release(pool, entry->handle, hold);
}

static void play(struct player *player, const struct trace_event *event, enum replay_mode mode)
{
	struct pool *pool = player->rig->pool;
	struct double_handle *entry = &player->doubles[event->handle];

	switch (event->kind) {
	case TRACE_PUT:
		put(player, event);
		break;
	case TRACE_SETTLE:
		if (mode == REPLAY_EXACT)
			check(player, entry);
		settle(pool, entry, event->cached);
		break;
	case TRACE_SHARE:
		share(pool, entry, event->hold);
		break;
	case TRACE_RELEASE:
		release(pool, entry, event->hold);
		break;
	case TRACE_LIMIT:
		pool_limit(pool, event->limit_bytes);
		break;
	}
}

void replay(const struct rig *rig, const struct recording *recording, enum replay_mode mode)
{
	AUTO_FREE struct double_handle *doubles = allocate(recording->handles, sizeof(*doubles));
	AUTO_FREE void *page = allocate(1, recording->page_bytes);
	struct player player = {
		.rig = rig,
		.doubles = doubles,
		.page_bytes = recording->page_bytes,
		.page = page,
		.seed = rig_puts(rig),
	};

	for (size_t i = 0; i < recording->count; i++) {
		play(&player, &recording->events[i], mode);
		if (mode == REPLAY_EXACT || i % BATCH_EVENTS == 0)
			rig_drain(rig);
	}
	for (handle_id handle = 0; handle < recording->handles; handle++)
		release_all(rig->pool, &doubles[handle]);
	rig_drain(rig);
}
