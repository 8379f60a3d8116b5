#include "fassd/store/arena.h"

#include "common/util.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/*
 * Holes may take 1/SLACK of the live bytes before the gap moves. It then travels up to PACE bytes
 * for each byte removed, so they never take more than 1/SLACK + 1/PACE.
 */
#define SLACK 48
#define PACE 96

/* A batch of evicted pages can pass through an empty pool without page faults. */
#define SPARE_BYTES (128 * (size_t)KIB)

static uint8_t *at(const struct arena *arena, size_t offset)
{
	return (uint8_t *)arena->memory.base + offset;
}

static struct arena_label label_before(const struct arena *arena, size_t end)
{
	struct arena_label label;

	memcpy(&label, at(arena, end - sizeof(label)), sizeof(label));
	return label;
}

static size_t length_of(const struct arena *arena, struct arena_label label)
{
	return label.slot ? arena_record_bytes(slot_at(arena->slots, label.slot)) : label.stamp;
}

/* Moves the record that ends at `end` to the upper end of the gap. */
static void move_to_gap(struct arena *arena, size_t end, struct arena_label label, size_t length)
{
	arena->gap_end -= length;
	if (arena->gap_end == end - length)
		return;
	memmove(at(arena, arena->gap_end), at(arena, end - length), length);
	slot_move(slot_at(arena->slots, label.slot), SLOT_POOL, arena->gap_end);
}

/* Lowers the top past everything that holds no record, and past the records that fit the gap. */
static void sink(struct arena *arena)
{
	while (arena->top > arena->floor) {
		if (arena->top == arena->gap_end) {
			arena->top = arena->cursor;
			arena->cursor = arena->gap_end = 0;
			continue;
		}

		struct arena_label label = label_before(arena, arena->top);
		size_t length = length_of(arena, label);

		if (label.slot) {
			if (length > arena->gap_end - arena->cursor)
				return;
			move_to_gap(arena, arena->top, label, length);
		}
		arena->top -= length;
	}
	arena->floor = arena->cursor = arena->gap_end = arena->top = 0;
}

/* Takes the gap one record or hole further, and returns the bytes that this had to pass. */
static size_t travel(struct arena *arena)
{
	if (arena->cursor == 0) {
		/* What is left of the gap waits at the bottom for the next round. */
		if (arena->gap_end)
			arena->floor = arena->gap_end;
		arena->cursor = arena->gap_end = arena->top;
	}
	if (arena->cursor == arena->floor) {
		arena->cursor = arena->floor = 0;
		sink(arena);
		return 1;
	}

	struct arena_label label = label_before(arena, arena->cursor);
	size_t length = length_of(arena, label);

	if (label.slot)
		move_to_gap(arena, arena->cursor, label, length);
	arena->cursor -= length;
	if (!label.slot)
		sink(arena);
	return label.slot ? length : sizeof(label);
}

static bool is_loose(const struct arena *arena)
{
	/* The gap cannot be used before the largest record fits into it. */
	return arena->top - arena->live_bytes >
	       arena->live_bytes / SLACK + arena->page_bytes + sizeof(struct arena_label);
}

void arena_init(struct arena *arena, struct slots *slots, size_t page_bytes)
{
	*arena = (struct arena){
		.slots = slots,
		.page_bytes = page_bytes,
		.kernel_page_bytes = (size_t)sysconf(_SC_PAGESIZE),
	};
}

void arena_free(struct arena *arena)
{
	/* Fixed memory is only lent. */
	if (!arena->memory.is_fixed)
		table_free(&arena->memory);
}

int arena_reserve(struct arena *arena, size_t pages)
{
	uint64_t bytes =
		arena->top + (uint64_t)pages * (arena->page_bytes + sizeof(struct arena_label));

	if (bytes > MIN(SLOT_ADDRESS_MASK, SIZE_MAX))
		return -ENOMEM;
	return table_reserve(&arena->memory, (size_t)bytes);
}

void *arena_next(const struct arena *arena)
{
	return at(arena, arena->top);
}

void arena_relabel(struct arena *arena, struct arena_label label)
{
	const struct slot *slot = slot_at(arena->slots, label.slot);

	memcpy(at(arena, (size_t)slot->address + slot_bytes(slot)), &label, sizeof(label));
}

void arena_push(struct arena *arena, struct arena_label label)
{
	struct slot *slot = slot_at(arena->slots, label.slot);

	slot_move(slot, SLOT_POOL, arena->top);
	arena_relabel(arena, label);
	arena->top += arena_record_bytes(slot);
	arena->live_bytes += arena_record_bytes(slot);
	arena->touched = MAX(arena->touched, arena->top);
}

void arena_remove(struct arena *arena, const struct slot *slot)
{
	size_t length = arena_record_bytes(slot);
	struct arena_label hole = {.stamp = length & ((1U << ARENA_STAMP_BITS) - 1)};

	memcpy(at(arena, (size_t)slot->address + slot_bytes(slot)), &hole, sizeof(hole));
	arena->live_bytes -= length;
	sink(arena);
	for (size_t passed = 0; passed < PACE * length && is_loose(arena);)
		passed += travel(arena);

	if (arena_spare_bytes(arena) > SPARE_BYTES + SPARE_BYTES / 2) {
		arena->touched = arena->top + SPARE_BYTES;
		table_trim(&arena->memory, arena->touched);
	}
}

const void *arena_data(const struct arena *arena, const struct slot *slot)
{
	return at(arena, (size_t)slot->address);
}

struct arena_label arena_label(const struct arena *arena, const struct slot *slot)
{
	return label_before(arena, (size_t)slot->address + arena_record_bytes(slot));
}

static size_t whole_pages(const struct arena *arena, size_t bytes)
{
	return (bytes + arena->kernel_page_bytes - 1) & ~(arena->kernel_page_bytes - 1);
}

size_t arena_bytes(const struct arena *arena)
{
	return whole_pages(arena, arena->top);
}

size_t arena_spare_bytes(const struct arena *arena)
{
	return whole_pages(arena, arena->touched) - arena_bytes(arena);
}

void arena_trim(struct arena *arena)
{
	arena->touched = arena->top;
	table_trim(&arena->memory, arena->touched);
}
