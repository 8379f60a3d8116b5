#include "fassd/flashlog/slot.h"

static void join(struct roster *slots, slot_id prev, slot_id next)
{
	slot_at(slots, prev)->next = next & ROSTER_MASK;
	slot_at(slots, next)->prev = prev & ROSTER_MASK;
}

/* A write head's addresses wrap. */
static bool is_before(const struct roster *slots, slot_id a, slot_id b)
{
	return (int32_t)((uint32_t)slot_at(slots, a)->address -
			 (uint32_t)slot_at(slots, b)->address) < 0;
}

/* Except in a rebuild, the new slot is the last. */
void slot_ring_add(struct roster *slots, slot_id *ring, slot_id id)
{
	slot_id next = *ring;

	if (!next) {
		join(slots, id, id);
		*ring = id;
		return;
	}
	if (is_before(slots, id, next))
		*ring = id;
	else
		while (is_before(slots, id, slot_at(slots, next)->prev))
			next = slot_at(slots, next)->prev;
	join(slots, slot_at(slots, next)->prev, id);
	join(slots, id, next);
}

void slot_ring_remove(struct roster *slots, slot_id *ring, slot_id id)
{
	const struct slot *slot = slot_at(slots, id);

	if (*ring == id)
		*ring = slot_ring_next(slots, id, id);
	join(slots, slot->prev, slot->next);
}
