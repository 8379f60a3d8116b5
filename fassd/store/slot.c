#include "fassd/store/slot.h"

#include "common/util.h"

#include <assert.h>
#include <errno.h>

/* 64 KiB, so that a chunk is whole pages on every machine. */
#define CHUNK_SLOTS 2048U
#define CHUNK_BYTES (CHUNK_SLOTS * sizeof(struct slot))

struct chunk {
	slot_id first_free; /* numbers that were used before, linked by `next` */
	uint16_t touched;   /* the numbers from here on were not */
	uint16_t count;
};

static struct chunk *chunk_at(const struct slots *slots, uint32_t index)
{
	return (struct chunk *)slots->chunks.base + index;
}

/* A chunk's first number stays unused, because that of the first chunk is SLOT_NONE. */
#define CHUNK_ROOM (CHUNK_SLOTS - 1)

int slots_reserve(struct slots *slots, size_t more)
{
	uint64_t wanted = DIV_ROUND_UP(slots->count + (uint64_t)more, CHUNK_ROOM);

	if (wanted <= slots->chunk_count)
		return 0;
	if (more > SLOT_LINK_MASK || wanted > (SLOT_LINK_MASK + 1) / CHUNK_SLOTS)
		return -ENOMEM;

	uint32_t chunks = (uint32_t)wanted;

	if (table_reserve(&slots->entries, chunks * CHUNK_BYTES) < 0 ||
	    table_reserve(&slots->chunks, chunks * sizeof(struct chunk)) < 0 ||
	    heap_reserve(&slots->roomy, chunks) < 0)
		return -ENOMEM;
	for (; slots->chunk_count < chunks; slots->chunk_count++)
		heap_set(&slots->roomy, slots->chunk_count, 0);
	return 0;
}

void slots_free(struct slots *slots)
{
	table_free(&slots->entries);
	table_free(&slots->chunks);
	heap_free(&slots->roomy);
}

void slots_trim(struct slots *slots)
{
	if (!slots->idle_chunk)
		return;
	table_discard(&slots->entries, (slots->idle_chunk - 1) * CHUNK_BYTES, CHUNK_BYTES);
	slots->idle_chunk = 0;
}

uint64_t slots_bytes(const struct slots *slots)
{
	return (uint64_t)(slots->chunks_in_use + (slots->idle_chunk ? 1 : 0)) * CHUNK_BYTES;
}

slot_id slot_new(struct slots *slots)
{
	assert(slots->roomy.count > 0);

	uint32_t index = heap_first(&slots->roomy)->id;
	struct chunk *chunk = chunk_at(slots, index);
	slot_id id = chunk->first_free;

	if (id)
		chunk->first_free = slot_at(slots, id)->next;
	else
		id = index * CHUNK_SLOTS + ++chunk->touched;
	if (slots->idle_chunk == index + 1)
		slots->idle_chunk = 0;
	if (chunk->count++ == 0)
		slots->chunks_in_use++;
	if (chunk->count == CHUNK_ROOM)
		heap_remove(&slots->roomy, index);
	slots->count++;
	*slot_at(slots, id) = (struct slot){0};
	return id;
}

void slot_delete(struct slots *slots, slot_id id)
{
	uint32_t index = id / CHUNK_SLOTS;
	struct chunk *chunk = chunk_at(slots, index);

	*slot_at(slots, id) = (struct slot){.next = chunk->first_free & SLOT_LINK_MASK};
	chunk->first_free = id;
	slots->count--;
	if (chunk->count-- == CHUNK_ROOM)
		heap_set(&slots->roomy, index, 0);
	if (chunk->count == 0) {
		*chunk = (struct chunk){0};
		slots->chunks_in_use--;
		slots_trim(slots);
		slots->idle_chunk = index + 1;
	}
}

static void join(struct slots *slots, slot_id prev, slot_id next)
{
	slot_at(slots, prev)->next = next & SLOT_LINK_MASK;
	slot_at(slots, next)->prev = prev & SLOT_LINK_MASK;
}

void slot_ring_append(struct slots *slots, slot_id *ring, slot_id id)
{
	if (*ring)
		join(slots, slot_at(slots, *ring)->prev, id);
	else
		*ring = id;
	join(slots, id, *ring);
}

void slot_ring_remove(struct slots *slots, slot_id *ring, slot_id id)
{
	const struct slot *slot = slot_at(slots, id);

	if (*ring == id)
		*ring = slot_ring_next(slots, id, id);
	join(slots, slot->prev, slot->next);
}
