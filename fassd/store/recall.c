#include "fassd/store/recall.h"

#include "common/util.h"

#define WAYS 8U

static slot_id *entry_at(const struct recall *recall, uint32_t index)
{
	return (slot_id *)recall->entries.base + index;
}

static slot_id *set_of(const struct recall *recall, struct digest digest)
{
	return entry_at(recall, (uint32_t)digest.words[0] % (recall->count / WAYS) * WAYS);
}

static slot_id replace(slot_id *entry, slot_id id)
{
	slot_id old = *entry;

	*entry = id;
	return old;
}

int recall_init(struct recall *recall, const struct slots *slots, uint32_t entries)
{
	*recall = (struct recall){.slots = slots, .count = ROUND_UP(MAX(entries, 1U), WAYS)};
	return table_reserve(&recall->entries, recall->count * sizeof(slot_id));
}

void recall_free(struct recall *recall)
{
	table_free(&recall->entries);
}

slot_id recall_take(struct recall *recall, struct digest digest)
{
	slot_id *set = set_of(recall, digest);

	for (unsigned way = 0; way < WAYS; way++)
		if (set[way] && digest_equal(slot_at(recall->slots, set[way])->digest, digest))
			return replace(&set[way], SLOT_NONE);
	return SLOT_NONE;
}

/* A set is kept with the newest entry first, so that the oldest is the one to be pushed out. */
slot_id recall_add(struct recall *recall, slot_id id)
{
	struct digest digest = slot_at(recall->slots, id)->digest;
	slot_id *set = set_of(recall, digest);
	slot_id twin = recall_take(recall, digest);

	for (unsigned way = 0; id && way < WAYS; way++)
		id = replace(&set[way], id);
	return twin ? twin : id;
}

slot_id recall_evict(struct recall *recall)
{
	for (uint32_t step = 0; step < recall->count; step++) {
		slot_id *entry = entry_at(recall, recall->hand);

		recall->hand = (recall->hand + 1) % recall->count;
		if (*entry && slot_at(recall->slots, *entry)->needs == 0)
			return replace(entry, SLOT_NONE);
	}
	return SLOT_NONE;
}
