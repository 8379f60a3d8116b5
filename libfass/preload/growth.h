/*
 * Has the heap managed as it grows. libc's allocator maps memory through calls that cannot be
 * interposed, so we look at what it returns: the word before each block says whether the block has
 * a mapping of its own, lies in a thread's arena, or lies below the program break.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CHUNK_IS_MAPPED 2U
#define CHUNK_IN_ARENA 4U
#define CHUNK_FLAGS ((size_t)7)

/* A process stays dormant while its heap is smaller. */
#define DORMANT_HEAP_BYTES ((size_t)512 * 1024)

extern void *libc_break __asm__("__curbrk");
extern void *_Atomic growth_break_seen;

static inline size_t chunk_word(const void *block)
{
	return ((const size_t *)block)[-1];
}

static inline size_t chunk_bytes(const void *block)
{
	return chunk_word(block) & ~CHUNK_FLAGS;
}

/* Notes where the heap starts. Call it before anything moves the break. */
void growth_start(void);

/* `written_bytes` of the block were written before we saw it. */
void growth_note_mapped(void *block, size_t written_bytes);
void growth_note_arena(void *block);
void growth_note_break(void);

static inline void growth_check_break(void)
{
	if (__builtin_expect(libc_break != growth_break_seen, false))
		growth_note_break();
}

/* For every block that libc's allocator hands out. */
static inline void growth_note(void *block, size_t written_bytes)
{
	if (chunk_word(block) & CHUNK_IS_MAPPED)
		growth_note_mapped(block, written_bytes);
	else if (chunk_word(block) & CHUNK_IN_ARENA)
		growth_note_arena(block);
	else
		growth_check_break();
}

/* Ends dormancy and sets libc's allocator up for the daemon's way of evicting. */
bool growth_attach(void);
