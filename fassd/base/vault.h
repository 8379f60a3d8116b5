/*
 * Memory that outlives the process, which may be killed after any instruction.
 *
 * Its users take their parts in a fixed order, so a successor that asks for the same finds each
 * where it was. A change of more than one word is staged in a redo record and then committed: the
 * successor finds all of it or none. A commit is also a barrier, so bytes that were copied before
 * it are there for whatever it points to them.
 *
 * One thread at a time may use a vault.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

/* It lies at the vault's start. Each change is followed by its bytes. */
struct vault_redo {
	_Atomic size_t committed_bytes; /* 0 once they have been carried out */
	size_t commits;			/* for the benchmark */
	size_t all_bytes;
	char changes[];
};

/* The caller sets the members down to `file_offset`. */
struct vault {
	char *base; /* zeroed, unless it is inherited */
	size_t bytes;
	bool is_inherited;
	void (*on_step)(void); /* for tests: it is called at each step of a commit. May be NULL */
	int file;	       /* that it maps, or 0 if its RAM is never given back */
	size_t file_offset;

	size_t used_bytes;
	size_t redo_bytes;
	size_t staged_bytes;
};

/*
 * Finishes the commit that a predecessor was making. One commit may change `largest_bytes`, and a
 * few small things. Returns false if the redo record makes no sense.
 */
bool vault_open(struct vault *vault, size_t largest_bytes);

/* What vault_open() and vault_take() use up. */
size_t vault_head_bytes(size_t largest_bytes);
size_t vault_part_bytes(size_t bytes);

/* There must be room. */
void *vault_take(struct vault *vault, size_t bytes);

/* Gives the RAM of the whole pages in a range back. They read as zeros then. */
void vault_discard(const struct vault *vault, const void *first, size_t bytes);

/* Without a vault the change is made at once. `to` and `from` may overlap. */
void vault_stage(struct vault *vault, void *to, const void *from, size_t bytes);
void vault_commit(struct vault *vault);

/* A kill is like a signal, so only the compiler could show it another order of stores. */
static inline void vault_barrier(const struct vault *vault)
{
	atomic_signal_fence(memory_order_seq_cst);
	if (vault && vault->on_step)
		vault->on_step();
}

/* Changes a word or less, after all stores before it and before all that follow. */
#define VAULT_STORE(vault, place, value)                                                           \
	do {                                                                                       \
		vault_barrier(vault);                                                              \
		*(volatile __typeof__(place) *)&(place) = (value);                                 \
		vault_barrier(vault);                                                              \
	} while (0)

/* Stages a variable or a compound literal for `place`, which has the same type. */
#define VAULT_STAGE(vault, place, ...) vault_stage(vault, &(place), &(__VA_ARGS__), sizeof(place))
