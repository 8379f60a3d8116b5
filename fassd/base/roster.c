#include "fassd/base/roster.h"

#include "common/util.h"

#include <assert.h>
#include <errno.h>

#define CHUNK_ENTRIES 2048U

/* A chunk's first number stays unused, because that of the first chunk is 0. */
#define CHUNK_ROOM (CHUNK_ENTRIES - 1)

/* An empty table gives back its last chunk too, but not after every entry of a trickle. */
#define TRIM_AFTER_TAKES 64

struct chunk {
	uint64_t taken[CHUNK_ENTRIES / 64];
	uint32_t count;
};

static struct chunk *chunk_at(const struct roster *roster, uint32_t index)
{
	return (struct chunk *)roster->chunks.base + index;
}

static uint64_t *word_of(const struct roster *roster, uint32_t id)
{
	return &chunk_at(roster, id / CHUNK_ENTRIES)->taken[id % CHUNK_ENTRIES / 64];
}

static size_t chunk_bytes(const struct roster *roster)
{
	return CHUNK_ENTRIES * roster->entry_bytes;
}

int roster_reserve(struct roster *roster, uint64_t count)
{
	if (count > (uint64_t)(ROSTER_MASK + 1) / CHUNK_ENTRIES * CHUNK_ROOM)
		return -ENOMEM;

	uint32_t chunks = DIV_ROUND_UP((uint32_t)count, CHUNK_ROOM);

	if (chunks <= roster->chunk_count)
		return 0;
	if ((roster->vault && chunks * chunk_bytes(roster) > roster->entries->bytes) ||
	    table_reserve(roster->entries, chunks * chunk_bytes(roster)) < 0 ||
	    table_reserve(&roster->chunks, chunks * sizeof(struct chunk)) < 0 ||
	    heap_reserve(&roster->roomy, chunks) < 0)
		return -ENOMEM;
	for (; roster->chunk_count < chunks; roster->chunk_count++)
		heap_set(&roster->roomy, roster->chunk_count, 0);
	return 0;
}

size_t roster_table_bytes(uint32_t count, size_t entry_bytes)
{
	return (size_t)DIV_ROUND_UP(count, CHUNK_ROOM) * CHUNK_ENTRIES * entry_bytes;
}

void roster_free(struct roster *roster)
{
	table_free(&roster->chunks);
	heap_free(&roster->roomy);
}

uint64_t roster_bytes(const struct roster *roster)
{
	return (uint64_t)(roster->chunks_in_use + (roster->idle_chunk ? 1 : 0)) *
	       chunk_bytes(roster);
}

static uint32_t take(struct roster *roster, uint32_t id)
{
	uint32_t index = id / CHUNK_ENTRIES;
	struct chunk *chunk = chunk_at(roster, index);

	*word_of(roster, id) |= UINT64_C(1) << id % 64;
	if (roster->idle_chunk == index + 1)
		roster->idle_chunk = 0;
	if (chunk->count++ == 0)
		roster->chunks_in_use++;
	if (chunk->count == CHUNK_ROOM)
		heap_remove(&roster->roomy, index);
	roster->takes++;
	roster->count++;
	return id;
}

uint32_t roster_take(struct roster *roster)
{
	assert(roster->roomy.count > 0);

	uint32_t id = heap_first(&roster->roomy)->id * CHUNK_ENTRIES;
	uint64_t free_bits = ~*word_of(roster, id) & ~UINT64_C(1);

	while (!free_bits) {
		id += 64;
		free_bits = ~*word_of(roster, id);
	}
	return take(roster, id + (uint32_t)__builtin_ctzll(free_bits));
}

static void discard(const struct roster *roster, uint32_t index)
{
	if (roster->keeps_memory)
		return;
	if (roster->vault)
		vault_discard(roster->vault, roster_at(roster, index * CHUNK_ENTRIES),
			      chunk_bytes(roster));
	else
		table_discard(roster->entries, index * chunk_bytes(roster), chunk_bytes(roster));
}

static void trim(struct roster *roster)
{
	if (roster->idle_chunk)
		discard(roster, roster->idle_chunk - 1);
	roster->idle_chunk = 0;
}

void roster_return(struct roster *roster, uint32_t id)
{
	uint32_t index = id / CHUNK_ENTRIES;
	struct chunk *chunk = chunk_at(roster, index);

	memset(roster_at(roster, id), 0, roster->entry_bytes);
	*word_of(roster, id) &= ~(UINT64_C(1) << id % 64);
	if (chunk->count-- == CHUNK_ROOM)
		heap_set(&roster->roomy, index, 0);
	if (chunk->count == 0) {
		roster->chunks_in_use--;
		trim(roster);
		roster->idle_chunk = index + 1;
	}
	if (--roster->count == 0 && roster->takes >= TRIM_AFTER_TAKES) {
		roster->takes = 0;
		trim(roster);
	}
}

int roster_rebuild(struct roster *roster, uint32_t end, bool (*is_taken)(const void *entry))
{
	size_t chunks = MIN(roster->entries->bytes / chunk_bytes(roster),
			    (ROSTER_MASK + 1) / CHUNK_ENTRIES);

	if (!roster->keeps_memory)
		chunks = (size_t)MIN(chunks, DIV_ROUND_UP((uint64_t)end, CHUNK_ENTRIES));
	if (roster_reserve(roster, chunks * CHUNK_ROOM) < 0)
		return -ENOMEM;
	for (uint32_t id = 0; id < MIN(end, chunks * CHUNK_ENTRIES); id++) {
		if (is_taken(roster_at(roster, id)))
			take(roster, id);
		/* Reading a file in RAM fills its holes. */
		if ((id + 1) % CHUNK_ENTRIES == 0 && !chunk_at(roster, id / CHUNK_ENTRIES)->count)
			discard(roster, id / CHUNK_ENTRIES);
	}
	return 0;
}

int roster_claim(struct roster *roster, uint32_t id)
{
	const uint64_t chunks = id / CHUNK_ENTRIES + 1;

	if (id % CHUNK_ENTRIES == 0)
		return -EUCLEAN;
	if (roster_reserve(roster, chunks * CHUNK_ROOM) < 0)
		return -ENOMEM;
	if (!roster_has(roster, id))
		take(roster, id);
	return 0;
}

bool roster_has(const struct roster *roster, uint32_t id)
{
	return id / CHUNK_ENTRIES < roster->chunk_count && (*word_of(roster, id) >> id % 64 & 1);
}

uint32_t roster_next(const struct roster *roster, uint32_t id)
{
	for (id++; id < roster->chunk_count * CHUNK_ENTRIES; id = ROUND_UP(id + 1, 64)) {
		uint64_t bits = *word_of(roster, id) >> id % 64;

		if (bits)
			return id + (uint32_t)__builtin_ctzll(bits);
	}
	return 0;
}
