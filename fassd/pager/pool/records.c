#include "fassd/pager/pool/records.h"

#include "common/util.h"

#include <errno.h>
#include <unistd.h>

/* A batch of evicted pages can pass through an empty pool without page faults. */
#define SPARE_BYTES (128 * (size_t)KIB)

static void on_moved(void *records, uint32_t owner, size_t address)
{
	handle_move(handle_at(((struct records *)records)->handles, owner), HANDLE_IN_POOL,
		    address);
}

void records_init(struct records *records, struct roster *handles, uint32_t page_bytes,
		  struct vault *vault, size_t most_bytes)
{
	*records = (struct records){
		.handles = handles,
		.arena = {.page_bytes = page_bytes,
			  .note_bytes = sizeof(struct note),
			  .moved = on_moved,
			  .context = records,
			  .vault = vault,
			  .holes = &records->holes},
	};
	if (vault) {
		records->arena.marks = vault_take(vault, sizeof(struct arena_marks));
		records->arena.base = vault_take(vault, most_bytes);
		records->arena.bytes = most_bytes;
	}
}

void records_free(struct records *records)
{
	table_free(&records->memory);
}

static uint32_t check_of(struct packed page)
{
	const struct digest sums = codec_checksum(page);
	/* The factor is odd, so no change to one sum alone is lost before the halves are joined. */
	const uint64_t mix = sums.words[0] * UINT64_C(0x9e3779b97f4a7c15) + sums.words[1];

	return (uint32_t)(mix ^ mix >> 32);
}

bool records_is_intact(const struct records *records, handle_id id)
{
	return records_note(records, id)->check == check_of(records_page(records, id));
}

bool records_is_interim(const struct records *records, handle_id id)
{
	return handle_at(records->handles, id)->place == HANDLE_IN_POOL &&
	       records_note(records, id)->interim;
}

static size_t whole_pages(size_t bytes)
{
	const size_t mask = (size_t)getpagesize() - 1;

	return (bytes + mask) & ~mask;
}

size_t records_bytes(const struct records *records)
{
	return whole_pages(records->arena.top);
}

size_t records_spare_bytes(const struct records *records)
{
	return whole_pages(records->touched_bytes) - records_bytes(records);
}

static void trim(struct records *records, size_t spare_bytes)
{
	const struct arena *arena = &records->arena;

	records->touched_bytes = arena->top + spare_bytes;
	if (arena->vault)
		vault_discard(arena->vault, arena->base + records->touched_bytes,
			      arena->bytes - MIN(arena->bytes, records->touched_bytes));
	else
		table_trim(&records->memory, records->touched_bytes);
}

void records_trim(struct records *records)
{
	trim(records, 0);
}

static int reserve(struct records *records, size_t pages)
{
	uint64_t bytes = arena_bytes_for(&records->arena, pages);

	if (records->arena.vault)
		return bytes <= records->arena.bytes ? 0 : -ENOMEM;
	if (bytes > MIN(HANDLE_ADDRESS_MASK, SIZE_MAX) ||
	    table_reserve(&records->memory, (size_t)bytes) < 0)
		return -ENOMEM;
	records->arena.base = records->memory.base;
	records->arena.bytes = records->memory.bytes;
	return 0;
}

int records_promise(struct records *records, size_t pages)
{
	int status = reserve(records, pages);

	if (status == 0 && pages > records->promised_pages)
		records->promised_pages = pages;
	return status;
}

static void push(struct records *records, handle_id id, struct packed page, bool is_interim)
{
	const struct note note = {.interim = is_interim, .check = is_interim ? 0 : check_of(page)};

	on_moved(records, id, arena_push(&records->arena, id, page, &note));
	records->touched_bytes = MAX(records->touched_bytes, records->arena.top);
}

static bool claim(void *context, uint32_t owner, size_t address)
{
	struct records *records = context;

	if (!handle_lacks_bytes(records->handles, owner))
		return false;

	const size_t group = records_address(records, owner);

	on_moved(records, owner, address);
	records_note(records, owner)->group = group & (POOL_MAX_GROUPS - 1U);
	return true;
}

bool records_rebuild(struct records *records)
{
	if (records->arena.marks->top > records->arena.bytes ||
	    !arena_rebuild(&records->arena, claim))
		return false;
	trim(records, 0);
	return true;
}

static void free_record(struct records *records, size_t address)
{
	arena_remove(&records->arena, address);
	if (records_spare_bytes(records) > SPARE_BYTES + SPARE_BYTES / 2)
		trim(records, SPARE_BYTES);
}

void records_add(struct records *records, handle_id id, struct packed page, bool is_interim)
{
	if (records->promised_pages > 0)
		records->promised_pages--;
	push(records, id, page, is_interim);
}

bool records_can_adopt(struct records *records)
{
	return reserve(records, records->promised_pages + 1) == 0;
}

void records_adopt(struct records *records, handle_id id, struct packed page)
{
	const size_t old = records_is_interim(records, id) ? records_address(records, id) : 0;

	push(records, id, page, false);
	if (old)
		free_record(records, old);
}

void records_remove(struct records *records, handle_id id, enum handle_place place,
		    uint64_t address)
{
	const size_t old = records_address(records, id);

	handle_move(handle_at(records->handles, id), place, address);
	free_record(records, old);
}
