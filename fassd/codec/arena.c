#include "fassd/codec/arena.h"

#include "common/util.h"
#include "fassd/base/roster.h"

#include <string.h>

/*
 * Holes may take 1/SLACK of the live bytes before the gap moves. It then travels up to PACE bytes
 * for each byte removed, so they never take more than 1/SLACK + 1/PACE.
 */
#define SLACK 48
#define PACE 96

struct __attribute__((packed, may_alias)) label {
	struct digest digest; /* in a hole: the addresses of its neighbours in its class */
	uint16_t last_byte;
	uint32_t owner : ROSTER_BITS; /* 0 marks a hole */
};

static struct label *label_at(const struct arena *arena, size_t address)
{
	return (struct label *)(arena->base + address) - 1;
}

size_t arena_record_bytes(const struct arena *arena, uint32_t length)
{
	return length + arena->note_bytes + sizeof(struct label);
}

static size_t record_bytes_at(const struct arena *arena, size_t address)
{
	return arena_record_bytes(arena, label_at(arena, address)->last_byte + 1U);
}

uint64_t arena_bytes_for(const struct arena *arena, uint64_t pages)
{
	return arena->top + pages * arena_record_bytes(arena, arena->page_bytes);
}

enum {
	PREVIOUS,
	NEXT,
};

static size_t class_of(const struct arena *arena, size_t bytes)
{
	return MIN(bytes / (arena->page_bytes / ARENA_CLASSES), ARENA_CLASSES - 1);
}

static void list_hole(const struct arena *arena, size_t address)
{
	if (!arena->holes)
		return;

	size_t *first = &arena->holes->first[class_of(arena, record_bytes_at(arena, address))];

	label_at(arena, address)->digest = (struct digest){{[NEXT] = *first}};
	if (*first)
		label_at(arena, *first)->digest.words[PREVIOUS] = address;
	*first = address;
}

static void unlist_hole(const struct arena *arena, size_t address)
{
	if (!arena->holes)
		return;

	const size_t previous = (size_t)label_at(arena, address)->digest.words[PREVIOUS];
	const size_t next = (size_t)label_at(arena, address)->digest.words[NEXT];

	if (previous)
		label_at(arena, previous)->digest.words[NEXT] = next;
	else
		arena->holes->first[class_of(arena, record_bytes_at(arena, address))] = next;
	if (next)
		label_at(arena, next)->digest.words[PREVIOUS] = previous;
}

/* Takes the top end of a hole, and leaves the rest one. Returns its address, or 0 for none. */
static size_t carve(const struct arena *arena, size_t bytes)
{
	const size_t least_bytes = arena_record_bytes(arena, 1);

	for (size_t class = class_of(arena, bytes + least_bytes) + 1;
	     arena->holes && class < ARENA_CLASSES; class ++) {
		const size_t address = arena->holes->first[class];

		if (!address)
			continue;
		unlist_hole(arena, address);
		*label_at(arena, address - bytes) =
			(struct label){.last_byte = (uint16_t)(record_bytes_at(arena, address) -
							       bytes - least_bytes)};
		list_hole(arena, address - bytes);
		return address;
	}
	return 0;
}

/* Bytes may be overwritten only when the marks that the vault has do not lead to them. */
static void commit(const struct arena *arena)
{
	if (!arena->vault)
		return;
	VAULT_STAGE(arena->vault, *arena->marks,
		    (struct arena_marks){arena->floor, arena->cursor, arena->gap_end, arena->top});
	vault_commit(arena->vault);
}

/* Lowers the top or the cursor past a hole, or past a record that goes to the gap's upper end. */
static void pass(struct arena *arena, size_t *mark, size_t bytes)
{
	const size_t from = *mark;
	const size_t to = arena->gap_end;
	const uint32_t owner = arena_owner(arena, from);

	*mark -= bytes;
	if (!owner) {
		unlist_hole(arena, from);
		return;
	}
	arena->gap_end -= bytes;
	if (to == from)
		return;
	vault_stage(arena->vault, arena->base + to - bytes, arena->base + from - bytes, bytes);
	commit(arena);
	arena->moved(arena->context, owner, to);
}

static void make_hole(struct arena *arena, size_t address)
{
	struct label hole = *label_at(arena, address);

	hole.owner = 0;
	VAULT_STAGE(arena->vault, *label_at(arena, address), hole);
	vault_commit(arena->vault);
	list_hole(arena, address);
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

		size_t bytes = record_bytes_at(arena, arena->top);

		if (arena_owner(arena, arena->top) && bytes > arena->gap_end - arena->cursor)
			return;
		pass(arena, &arena->top, bytes);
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

	size_t bytes = record_bytes_at(arena, arena->cursor);
	bool is_hole = !arena_owner(arena, arena->cursor);

	pass(arena, &arena->cursor, bytes);
	if (is_hole)
		sink(arena);
	return is_hole ? sizeof(struct label) : bytes;
}

static bool is_loose(const struct arena *arena)
{
	/* The gap cannot be used before the largest record fits into it. */
	return arena->top - arena->live_bytes >
	       arena->live_bytes / SLACK + arena_record_bytes(arena, arena->page_bytes);
}

size_t arena_push(struct arena *arena, uint32_t owner, struct packed packed, const void *note)
{
	const size_t bytes = arena_record_bytes(arena, packed.length);
	const struct label label = {packed.digest, (uint16_t)(packed.length - 1),
				    owner & ROSTER_MASK};
	const size_t address = carve(arena, bytes) ?: (arena->top += bytes);

	if (packed.bytes != arena->base + address - bytes)
		memcpy(arena->base + address - bytes, packed.bytes, packed.length);
	if (note)
		memcpy(arena_note(arena, address), note, arena->note_bytes);
	VAULT_STAGE(arena->vault, *label_at(arena, address), label);
	arena->live_bytes += bytes;
	arena->count++;
	commit(arena);
	return address;
}

void arena_remove(struct arena *arena, size_t address)
{
	size_t bytes = record_bytes_at(arena, address);

	make_hole(arena, address);
	arena->live_bytes -= bytes;
	arena->count--;
	sink(arena);
	for (size_t passed = 0; passed < PACE * bytes && is_loose(arena);)
		passed += travel(arena);
	commit(arena);
}

bool arena_rebuild(struct arena *arena,
		   bool (*keeps)(void *context, uint32_t owner, size_t address))
{
	arena->floor = arena->marks->floor;
	arena->cursor = arena->marks->cursor;
	arena->gap_end = arena->marks->gap_end;
	arena->top = arena->marks->top;
	if (arena->cursor > arena->gap_end || arena->gap_end > arena->top)
		return false;
	for (size_t at = arena->top;
	     (at = at == arena->gap_end ? arena->cursor : at) > arena->floor;
	     at -= record_bytes_at(arena, at)) {
		if (at < sizeof(struct label) || at < record_bytes_at(arena, at))
			return false;
		if (arena_owner(arena, at) && keeps(arena->context, arena_owner(arena, at), at)) {
			arena->live_bytes += record_bytes_at(arena, at);
			arena->count++;
		} else if (arena_owner(arena, at)) {
			make_hole(arena, at);
		} else {
			list_hole(arena, at);
		}
	}
	sink(arena);
	commit(arena);
	return true;
}

struct packed arena_page(const struct arena *arena, size_t address)
{
	const struct label *label = label_at(arena, address);

	return (struct packed){arena->base + address - record_bytes_at(arena, address),
			       label->last_byte + 1U, label->digest};
}

uint32_t arena_owner(const struct arena *arena, size_t address)
{
	return label_at(arena, address)->owner;
}

void *arena_note(const struct arena *arena, size_t address)
{
	return (uint8_t *)label_at(arena, address) - arena->note_bytes;
}
