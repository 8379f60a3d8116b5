#include "fassd/base/vault.h"

#include "common/util.h"

#include <assert.h>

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

/* A kill is like a signal, so only the compiler could show it another order of stores. */
static void step(const struct vault *vault)
{
	atomic_signal_fence(memory_order_seq_cst);
	if (vault->on_step)
		vault->on_step();
}

static void set_committed(const struct vault *vault, size_t bytes)
{
	step(vault);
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
		step(vault);
		memcpy(vault->base + change.offset, at, change.bytes);
		at += change.bytes;
	}
	set_committed(vault, 0);
	return true;
}

bool vault_open(struct vault *vault, size_t largest_bytes)
{
	const size_t committed_bytes = redo_of(vault)->committed_bytes;

	vault->used_bytes = vault->staged_bytes = 0;
	vault->redo_bytes = largest_bytes + SMALL_CHANGES_BYTES;
	vault_take(vault, sizeof(struct vault_redo) + vault->redo_bytes);
	return committed_bytes <= vault->redo_bytes && carry_out(vault, committed_bytes);
}

void *vault_take(struct vault *vault, size_t bytes)
{
	void *part = vault->base + vault->used_bytes;

	vault->used_bytes += ROUND_UP(bytes, ALIGNMENT);
	assert(vault->used_bytes <= vault->bytes);
	return part;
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
