#include "fassd/store/digest_map.h"

#include "common/util.h"

#define WAYS 8U

static slot_id *entry_at(const struct digest_map *digest_map, uint32_t index)
{
	return (slot_id *)digest_map->entries.base + index;
}

static slot_id *set_of(const struct digest_map *digest_map, struct digest digest)
{
	return entry_at(digest_map, (uint32_t)digest.words[0] % (digest_map->count / WAYS) * WAYS);
}

static slot_id replace(slot_id *entry, slot_id id)
{
	slot_id old = *entry;

	*entry = id;
	return old;
}

int digest_map_init(struct digest_map *digest_map, const struct slots *slots, uint32_t entries)
{
	*digest_map =
		(struct digest_map){.slots = slots, .count = ROUND_UP(MAX(entries, 1U), WAYS)};
	return table_reserve(&digest_map->entries, digest_map->count * sizeof(slot_id));
}

void digest_map_free(struct digest_map *digest_map)
{
	table_free(&digest_map->entries);
}

slot_id digest_map_take(struct digest_map *digest_map, struct digest digest)
{
	slot_id *set = set_of(digest_map, digest);

	for (unsigned way = 0; way < WAYS; way++)
		if (set[way] && digest_equal(slot_at(digest_map->slots, set[way])->digest, digest))
			return replace(&set[way], SLOT_NONE);
	return SLOT_NONE;
}

/* A set is kept with the newest entry first, so that the oldest is the one to be pushed out. */
slot_id digest_map_add(struct digest_map *digest_map, slot_id id)
{
	struct digest digest = slot_at(digest_map->slots, id)->digest;
	slot_id *set = set_of(digest_map, digest);
	slot_id twin = digest_map_take(digest_map, digest);

	for (unsigned way = 0; id && way < WAYS; way++)
		id = replace(&set[way], id);
	return twin ? twin : id;
}

slot_id digest_map_evict(struct digest_map *digest_map)
{
	for (uint32_t step = 0; step < digest_map->count; step++) {
		slot_id *entry = entry_at(digest_map, digest_map->hand);

		digest_map->hand = (digest_map->hand + 1) % digest_map->count;
		if (*entry && slot_at(digest_map->slots, *entry)->needs == 0)
			return replace(entry, SLOT_NONE);
	}
	return SLOT_NONE;
}
