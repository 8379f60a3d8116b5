/* The malloc family and the program break. The program keeps whichever allocator it had. */
#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/growth.h"
#include "libfass/preload/next.h"

#include <errno.h>
#include <string.h>

/* From this size on, a block that grows much is moved by us, so that the copy obeys the budget. */
#define LARGE_BLOCK_BYTES ((size_t)MIB)

static bool prepare(void)
{
	if (!next_ready())
		return false;
	if (!libc_break)
		growth_start();
	return true;
}

static void *noted(void *block)
{
	/* Another allocator's memory passes the wrappers of mmap() and sbrk(). */
	if (block && next.malloc_is_libc)
		growth_note(block, 0);
	return block;
}

WRAPPER(void *, malloc, size_t bytes)
{
	return prepare() ? noted(next.malloc_fn(bytes)) : NULL;
}

WRAPPER(void *, calloc, size_t count, size_t bytes)
{
	return prepare() ? noted(next.calloc_fn(count, bytes)) : NULL;
}

WRAPPER(void *, memalign, size_t alignment, size_t bytes)
{
	return prepare() ? noted(next.memalign_fn(alignment, bytes)) : NULL;
}

WRAPPER(void *, aligned_alloc, size_t alignment, size_t bytes)
{
	return prepare() ? noted(next.aligned_alloc_fn(alignment, bytes)) : NULL;
}

WRAPPER(int, posix_memalign, void **block, size_t alignment, size_t bytes)
{
	int status = prepare() ? next.posix_memalign_fn(block, alignment, bytes) : ENOMEM;

	if (status == 0)
		noted(*block);
	return status;
}

WRAPPER(void *, valloc, size_t bytes)
{
	return prepare() ? noted(next.valloc_fn(bytes)) : NULL;
}

WRAPPER(void *, pvalloc, size_t bytes)
{
	return prepare() ? noted(next.pvalloc_fn(bytes)) : NULL;
}

static __attribute__((noinline)) void free_mapped(void *block)
{
	struct client_guard guard;

	client_lock_layout(&guard);
	next.free_fn(block);
	client_unlock(&guard);
}

WRAPPER(void, free, void *block)
{
	if (!block || !next_ready())
		return;
	if (!next.malloc_is_libc) {
		next.free_fn(block);
	} else if (chunk_word(block) & CHUNK_IS_MAPPED) {
		free_mapped(block);
	} else {
		next.free_fn(block);
		growth_check_break();
	}
}

static void *resize_mapped(void *block, size_t bytes)
{
	size_t old_bytes = chunk_bytes(block);

	block = IN_ORDER(next.realloc_fn(block, bytes));
	/* mremap() keeps the registration, but a small block may date from dormancy. */
	if (block && (old_bytes < DORMANT_HEAP_BYTES || !(chunk_word(block) & CHUNK_IS_MAPPED)))
		growth_note(block, old_bytes);
	return block;
}

WRAPPER(void *, realloc, void *block, size_t bytes)
{
	if (!prepare())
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
	int trimmed = IN_ORDER(NEXT(malloc_trim)(padding));

	growth_check_break();
	return trimmed;
}

WRAPPER(int, brk, void *end)
{
	growth_start();

	int status = IN_ORDER(NEXT(brk)(end));

	growth_check_break();
	return status;
}

WRAPPER(void *, sbrk, intptr_t change)
{
	growth_start();

	void *old = change < 0 ? IN_ORDER(NEXT(sbrk)(change)) : NEXT(sbrk)(change);

	growth_check_break();
	return old;
}
