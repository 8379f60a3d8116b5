#include "bench/replay/replay.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/replay/content.h"
#include "common/util.h"

#include <stdlib.h>

#define BATCH_EVENTS 64

/*
 * What stands for a slot of the recording. This store keeps other slots than the recording one did,
 * so it may have fewer cache holds than the trace speaks of, but it has every need.
 */
struct double_slot {
	slot_id slot;
	uint32_t needs, caches;
	uint32_t recorded_caches;
	struct content content;
};

struct player {
	const struct rig *rig;
	struct double_slot *doubles;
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

static slot_id use_cache_hold(struct double_slot *kept)
{
	kept->recorded_caches--;
	if (kept->caches <= kept->recorded_caches)
		return SLOT_NONE;
	kept->caches--;
	return kept->slot;
}

static void release_all(struct store *store, struct double_slot *entry)
{
	for (; entry->caches; entry->caches--)
		store_release(store, entry->slot, STORE_CACHE);
	for (; entry->needs; entry->needs--)
		store_release(store, entry->slot, STORE_NEED);
}

static void put(struct player *player, const struct trace_event *event)
{
	struct store *store = player->rig->store;
	struct double_slot *entry = &player->doubles[event->slot];
	slot_id kept = event->kept ? use_cache_hold(&player->doubles[event->kept]) : SLOT_NONE;
	uint64_t packed_before = store_stats(store).packed_bytes;

	if (event->content != TRACE_UNCHANGED)
		*entry = (struct double_slot){.content = invent(player, event)};
	content_fill(entry->content, player->page, player->page_bytes);

	slot_id slot = rig_put(player->rig, player->page, kept, event->hint.warm);
	uint64_t compressed = store_stats(store).packed_bytes - packed_before;

	if (event->content == TRACE_COMPRESSED &&
	    MAX(compressed, event->compressed_bytes) < player->page_bytes)
		player->excess_bytes += (int64_t)compressed - event->compressed_bytes;

	/* An unchanged page that got a new slot: all its holders must go on with one of the two. */
	if (slot != entry->slot && entry->needs) {
		store_share(store, entry->slot, STORE_NEED);
		store_release(store, slot, STORE_NEED);
	} else if (slot != entry->slot) {
		release_all(store, entry);
		entry->slot = slot;
	}
	entry->needs++;
}

static void check(const struct player *player, const struct double_slot *entry)
{
	rig_get(player->rig, entry->slot, player->page);
	if (!content_matches(entry->content, player->page, player->page_bytes))
		fatal("the store returned a wrong page");
}

static void settle(struct store *store, struct double_slot *entry, bool recorded_cached)
{
	entry->needs--;
	entry->recorded_caches += recorded_cached;
	if (store_settle(store, entry->slot) == SLOT_NONE)
		return;
	if (recorded_cached)
		entry->caches++;
	else
		store_release(store, entry->slot, STORE_CACHE);
}

static void share(struct store *store, struct double_slot *entry, enum store_hold hold)
{
	uint32_t *holders = hold == STORE_NEED ? &entry->needs : &entry->caches;

	entry->recorded_caches += hold == STORE_CACHE;
	if (*holders) {
		store_share(store, entry->slot, hold);
		++*holders;
	}
}

static void release(struct store *store, struct double_slot *entry, enum store_hold hold)
{
	if (hold == STORE_NEED)
		entry->needs--;
	else if (use_cache_hold(entry) == SLOT_NONE)
		return;
	store_release(store, entry->slot, hold);
}

static void play(struct player *player, const struct trace_event *event, enum replay_mode mode)
{
	struct store *store = player->rig->store;
	struct double_slot *entry = &player->doubles[event->slot];

	switch (event->kind) {
	case TRACE_PUT:
		put(player, event);
		break;
	case TRACE_SETTLE:
		if (mode == REPLAY_EXACT)
			check(player, entry);
		settle(store, entry, event->cached);
		break;
	case TRACE_SHARE:
		share(store, entry, event->hold);
		break;
	case TRACE_RELEASE:
		release(store, entry, event->hold);
		break;
	case TRACE_LIMIT:
		store_limit_pool(store, event->limit_bytes);
		break;
	}
}

void replay(const struct rig *rig, const struct recording *recording, enum replay_mode mode)
{
	AUTO_FREE struct double_slot *doubles = allocate(recording->slots, sizeof(*doubles));
	AUTO_FREE void *page = allocate(1, recording->page_bytes);
	struct player player = {
		.rig = rig,
		.doubles = doubles,
		.page_bytes = recording->page_bytes,
		.page = page,
		.seed = store_stats(rig->store).pages_put,
	};

	for (size_t i = 0; i < recording->count; i++) {
		play(&player, &recording->events[i], mode);
		if (mode == REPLAY_EXACT || i % BATCH_EVENTS == 0)
			rig_drain(rig);
	}
	for (slot_id slot = 0; slot < recording->slots; slot++)
		release_all(rig->store, &doubles[slot]);
	rig_drain(rig);
}
