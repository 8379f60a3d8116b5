#include "fassd/base/vault.h"

#include "common/util.h"

#include <assert.h>
#include <fcntl.h>
#include <unistd.h>

#define ALIGNMENT 64
#define SMALL_CHANGES_BYTES 512

struct change {
	size_t offset;
	size_t bytes;
};

static struct vault_redo *redo_of(const struct vault *vault)
{
	return (struct vault_redo *)(void *)vault->base;
}

static void set_committed(const struct vault *vault, size_t bytes)
{
	vault_barrier(vault);
	atomic_store_explicit(&redo_of(vault)->committed_bytes, bytes, memory_order_relaxed);
	atomic_signal_fence(memory_order_seq_cst);
}

static bool carry_out(const struct vault *vault, size_t bytes)
{
	for (const char *at = redo_of(vault)->changes, *end = at + bytes; at < end;) {
		struct change change;

		memcpy(&change, at, sizeof(change));
		at += sizeof(change);
		if (change.bytes > vault->redo_bytes || change.offset > vault->bytes - change.bytes)
			return false;
		vault_barrier(vault);
		memcpy(vault->base + change.offset, at, change.bytes);
		at += change.bytes;
	}
	set_committed(vault, 0);
	return true;
}

size_t vault_part_bytes(size_t bytes)
{
	return ROUND_UP(bytes, ALIGNMENT);
}

size_t vault_head_bytes(size_t largest_bytes)
{
	return vault_part_bytes(sizeof(struct vault_redo) + largest_bytes + SMALL_CHANGES_BYTES);
}

bool vault_open(struct vault *vault, size_t largest_bytes)
{
	const size_t committed_bytes = redo_of(vault)->committed_bytes;

	vault->used_bytes = vault->staged_bytes = 0;
	vault->redo_bytes = largest_bytes + SMALL_CHANGES_BYTES;
	vault_take(vault, vault_head_bytes(largest_bytes));
	return committed_bytes <= vault->redo_bytes && carry_out(vault, committed_bytes);
}

void *vault_take(struct vault *vault, size_t bytes)
{
	void *part = vault->base + vault->used_bytes;

	vault->used_bytes += vault_part_bytes(bytes);
	assert(vault->used_bytes <= vault->bytes);
	return part;
}

void vault_discard(const struct vault *vault, const void *first, size_t bytes)
{
	const size_t page_bytes = (unsigned)getpagesize();
	const size_t offset = vault->file_offset + (size_t)((const char *)first - vault->base);
	const size_t start = ROUND_UP(offset, page_bytes);
	const size_t end = ROUND_DOWN(offset + bytes, page_bytes);

	/* MADV_REMOVE would refuse a mapping that is locked. */
	if (vault->file && start < end)
		fallocate(vault->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
			  (off_t)(end - start));
}

void vault_stage(struct vault *vault, void *to, const void *from, size_t bytes)
{
	if (!vault) {
		memmove(to, from, bytes);
		return;
	}

	const struct change change = {(size_t)((char *)to - vault->base), bytes};
	char *end = redo_of(vault)->changes + vault->staged_bytes;

	vault->staged_bytes += sizeof(change) + bytes;
	assert(vault->staged_bytes <= vault->redo_bytes && change.offset < vault->bytes);
	memcpy(end, &change, sizeof(change));
	memcpy(end + sizeof(change), from, bytes);
}

void vault_commit(struct vault *vault)
{
	if (!vault)
		return;
	set_committed(vault, vault->staged_bytes);
	carry_out(vault, vault->staged_bytes);
	redo_of(vault)->commits++;
	redo_of(vault)->all_bytes += vault->staged_bytes;
	vault->staged_bytes = 0;
}
