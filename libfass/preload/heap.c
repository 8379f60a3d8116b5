/* The malloc family and the program break. The program keeps whichever allocator it had. */
#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/next.h"
#include "libfass/preload/slack.h"

#include <errno.h>
#include <string.h>
#include <sys/single_threaded.h>

/* From this size on, a block that grows much is moved by us, so that the copy obeys the budget. */
#define LARGE_BLOCK_BYTES ((size_t)MIB)

#define ALWAYS_INLINE inline __attribute__((always_inline))

static bool has_started;
static bool has_seen_threads;

static __attribute__((cold, noinline)) bool prepare_slowly(size_t bytes)
{
	bool has_new_thread = !has_seen_threads && !__libc_single_threaded;

	if (!next_ready())
		return false;
	growth_start();
	has_started = true;
	has_seen_threads |= has_new_thread;
	/*
	 * libc must be set up before it gives a thread an arena, or maps a block whose header we
	 * cannot read. However it starts a thread, it allocates first.
	 */
	if (has_new_thread || (bytes >= DORMANT_HEAP_BYTES && !next.malloc_is_libc))
		growth_attach();
	return true;
}

static ALWAYS_INLINE bool prepare(size_t bytes)
{
	return (has_started && bytes < DORMANT_HEAP_BYTES &&
		(has_seen_threads || __libc_single_threaded)) ||
	       prepare_slowly(bytes);
}

static ALWAYS_INLINE void *noted(void *block)
{
	if (block && __builtin_expect(next.malloc_is_libc, true)) {
		growth_note(block, 0);
		slack_note_allocated(chunk_word(block) & CHUNK_IS_MAPPED ? 0 : chunk_bytes(block));
	} else if (block) {
		growth_note_any(block);
	}
	return block;
}

WRAPPER(void *, malloc, size_t bytes)
{
	return prepare(bytes) ? noted(next.malloc_fn(bytes)) : NULL;
}

WRAPPER(void *, calloc, size_t count, size_t bytes)
{
	return prepare(count * bytes) ? noted(next.calloc_fn(count, bytes)) : NULL;
}

WRAPPER(void *, memalign, size_t alignment, size_t bytes)
{
	return prepare(bytes) ? noted(next.memalign_fn(alignment, bytes)) : NULL;
}

WRAPPER(void *, aligned_alloc, size_t alignment, size_t bytes)
{
	return prepare(bytes) ? noted(next.aligned_alloc_fn(alignment, bytes)) : NULL;
}

WRAPPER(int, posix_memalign, void **block, size_t alignment, size_t bytes)
{
	int status = prepare(bytes) ? next.posix_memalign_fn(block, alignment, bytes) : ENOMEM;

	if (status == 0)
		noted(*block);
	return status;
}

WRAPPER(void *, valloc, size_t bytes)
{
	return prepare(bytes) ? noted(next.valloc_fn(bytes)) : NULL;
}

WRAPPER(void *, pvalloc, size_t bytes)
{
	return prepare(bytes) ? noted(next.pvalloc_fn(bytes)) : NULL;
}

static __attribute__((noinline)) void free_mapped(void *block)
{
	struct guard guard;

	client_lock_layout(&guard);
	next.free_fn(block);
	guard_leave(&guard);
	growth_note_unmapped();
}

WRAPPER(void, free, void *block)
{
	if (!block || !next_ready())
		return;
	if (next.malloc_is_libc && (chunk_word(block) & CHUNK_IS_MAPPED)) {
		free_mapped(block);
	} else {
		const size_t bytes = next.malloc_is_libc ? chunk_bytes(block) : 0;

		next.free_fn(block);
		slack_note_freed(bytes);
		growth_check_break();
	}
}

static void *resize_mapped(void *block, size_t bytes)
{
	size_t old_bytes = chunk_bytes(block);

	block = WITH_LAYOUT_LOCK(next.realloc_fn(block, bytes));
	/* mremap() keeps a registration, but a small block from before the attach has none. */
	if (block && (old_bytes < DORMANT_HEAP_BYTES || !(chunk_word(block) & CHUNK_IS_MAPPED))) {
		growth_note_unmapped();
		growth_note(block, old_bytes);
	}
	return block;
}

WRAPPER(void *, realloc, void *block, size_t bytes)
{
	if (!prepare(bytes))
		return NULL;
	if (!block || !next.malloc_is_libc)
		return noted(next.realloc_fn(block, bytes));
	if (chunk_word(block) & CHUNK_IS_MAPPED)
		return resize_mapped(block, bytes);

	size_t old_bytes = chunk_bytes(block) - sizeof(size_t);
	void *moved;

	if (old_bytes >= LARGE_BLOCK_BYTES && bytes > old_bytes + old_bytes / 16) {
		moved = noted(next.malloc_fn(bytes));
		if (moved) {
			memcpy(moved, block, old_bytes);
			wrap_free(block);
			return moved;
		}
	}
	moved = next.realloc_fn(block, bytes);
	if (moved)
		growth_note(moved, old_bytes);
	growth_check_break();
	return moved;
}

WRAPPER(int, malloc_trim, size_t padding)
{
	int trimmed = WITH_LAYOUT_LOCK(NEXT(malloc_trim)(padding));

	growth_check_break();
	return trimmed;
}

WRAPPER(int, brk, void *end)
{
	growth_start();
	/* libc reports success when the kernel leaves the break higher than it was asked to. */
	if (growth_is_sealed_above(end))
		return 0;

	int status = WITH_LAYOUT_LOCK(NEXT(brk)(end));

	growth_check_break();
	return status;
}

WRAPPER(void *, sbrk, intptr_t change)
{
	growth_start();
	if (change < 0 && growth_is_sealed_above((char *)libc_break + change))
		change = 0;

	void *old = change < 0 ? WITH_LAYOUT_LOCK(NEXT(sbrk)(change)) : NEXT(sbrk)(change);

	growth_check_break();
	return old;
}
