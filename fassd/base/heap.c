#include "fassd/base/heap.h"

static uint32_t *position(const struct heap *heap, uint32_t id)
{
	return (uint32_t *)heap->positions.base + id;
}

static bool before(struct heap_entry a, struct heap_entry b)
{
	return a.key == b.key ? a.id < b.id : (int32_t)(a.key - b.key) < 0;
}

static void place(struct heap *heap, uint32_t index, struct heap_entry entry)
{
	((struct heap_entry *)heap->entries.base)[index] = entry;
	*position(heap, entry.id) = index + 1;
}

/* Puts `entry` where it belongs, given a vacancy at `index`. */
static void sift(struct heap *heap, uint32_t index, struct heap_entry entry)
{
	const struct heap_entry *entries = heap->entries.base;

	while (index > 0 && before(entry, entries[(index - 1) / 2])) {
		place(heap, index, entries[(index - 1) / 2]);
		index = (index - 1) / 2;
	}
	for (uint32_t child = 2 * index + 1; child < heap->count; child = 2 * index + 1) {
		if (child + 1 < heap->count && before(entries[child + 1], entries[child]))
			child++;
		if (!before(entries[child], entry))
			break;
		place(heap, index, entries[child]);
		index = child;
	}
	place(heap, index, entry);
}

int heap_reserve(struct heap *heap, uint32_t ids)
{
	int status = table_reserve(&heap->entries, ids * sizeof(struct heap_entry));

	return status < 0 ? status : table_reserve(&heap->positions, ids * sizeof(uint32_t));
}

void heap_free(struct heap *heap)
{
	table_free(&heap->entries);
	table_free(&heap->positions);
	heap->count = 0;
}

void heap_set(struct heap *heap, uint32_t id, uint32_t key)
{
	uint32_t found = *position(heap, id);

	sift(heap, found ? found - 1 : heap->count++, (struct heap_entry){key, id});
}

void heap_remove(struct heap *heap, uint32_t id)
{
	uint32_t found = *position(heap, id);

	if (!found)
		return;
	*position(heap, id) = 0;
	if (found - 1 < --heap->count)
		sift(heap, found - 1, ((struct heap_entry *)heap->entries.base)[heap->count]);
}

const struct heap_entry *heap_first(const struct heap *heap)
{
	return heap->count ? heap->entries.base : NULL;
}
