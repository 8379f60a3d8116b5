/*
 * Has the heap managed as it grows, before the program fills it. The daemon would find it anyway
 * (fassd/pager/adoption.h), but only after a while, and with remap not at all.
 *
 * libc's allocator maps memory through calls that cannot be interposed, so we look at what it
 * returns. The word before each block says whether the block has a mapping of its own, which is
 * also the only way to know that free() is about to unmap. For any other block that does not
 * lie below the break, we act once for each MiB of address space. It is another allocator's, or in
 * a thread's arena, or libc has found the break blocked and has gone on with mmap().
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

/* A bit for each MiB in which a block has been seen. On a 64-bit machine, some share a bit. */
#define SEEN_SHIFT 20
#define SEEN_WORDS 1024

extern _Atomic uint32_t growth_seen[SEEN_WORDS];
extern void *libc_break __asm__("__curbrk");
extern void *_Atomic growth_break_seen;
extern char *_Atomic growth_break_start;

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
void growth_note_unmapped(void);
void growth_note_unseen(void *block);
void growth_note_break(void);

static inline void growth_check_break(void)
{
	if (__builtin_expect(libc_break != growth_break_seen, false))
		growth_note_break();
}

static inline _Atomic uint32_t *seen_word(const void *block)
{
	return &growth_seen[((uintptr_t)block >> SEEN_SHIFT) / 32 % SEEN_WORDS];
}

static inline uint32_t seen_bit(const void *block)
{
	return UINT32_C(1) << ((uintptr_t)block >> SEEN_SHIFT) % 32;
}

/* For a block that could lie anywhere. */
static inline void growth_note_any(void *block)
{
	growth_check_break();
	if (__builtin_expect(!(*seen_word(block) & seen_bit(block)), false))
		growth_note_unseen(block);
}

static inline bool growth_is_below_break(const void *block)
{
	return (const char *)block >= growth_break_start && block < libc_break;
}

/* For every block that libc's allocator hands out. */
static inline void growth_note(void *block, size_t written_bytes)
{
	if (__builtin_expect(!(chunk_word(block) & CHUNK_IS_MAPPED) && growth_is_below_break(block),
			     true))
		growth_check_break();
	else if (chunk_word(block) & CHUNK_IS_MAPPED)
		growth_note_mapped(block, written_bytes);
	else
		growth_note_any(block);
}

/*
 * If Linux 7.3 refuses to lower the break past a sealed page, it begins an unmap event and never
 * sends it. The userfaultfd then refuses every copy for good. So we must not let it be asked.
 */
void growth_note_sealed(void *address, size_t bytes);
bool growth_is_sealed_above(const void *new_break);

/* Ends dormancy and sets libc's allocator up for the daemon's way of evicting. */
bool growth_attach(void);

/* From its return on, the daemon registers only what it is told of. */
void growth_forbid_adoption(void);
