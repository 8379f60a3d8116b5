/* A program that brings its own malloc, which takes its memory from mmap and never reuses any. */
#include "tests/system/scenario/region.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define ARENA_BYTES (16 * REGION_BYTES)
#define HEADER_BYTES 16

static char *arena;
static atomic_size_t used_bytes;

void *malloc(size_t bytes)
{
	if (!arena)
		arena = region_map(ARENA_BYTES).base;
	size_t taken = HEADER_BYTES + ROUND_UP(bytes, HEADER_BYTES);
	size_t offset = atomic_fetch_add(&used_bytes, taken);

	EXPECT(offset + taken <= ARENA_BYTES);
	memcpy(arena + offset, &bytes, sizeof(bytes));
	return arena + offset + HEADER_BYTES;
}

void free(void *block)
{
	EXPECT(!block || (size_t)((char *)block - arena) < ARENA_BYTES);
}

void *calloc(size_t count, size_t bytes)
{
	return malloc(count * bytes); // NOLINT(clang-analyzer-optin.portability.UnixAPI)
}

void *realloc(void *block, size_t bytes)
{
	char *larger = malloc(bytes);
	size_t old_bytes;

	if (block) {
		memcpy(&old_bytes, (char *)block - HEADER_BYTES, sizeof(old_bytes));
		memcpy(larger, block, MIN(bytes, old_bytes));
	}
	return larger;
}

SCENARIO(own_allocator_is_kept_and_managed, 0)
{
	char *from_libc = strdup("text");

	EXPECT((size_t)(from_libc - arena) < ARENA_BYTES);
	struct region block = region_cycle(region_at(malloc(REGION_BYTES), REGION_BYTES));

	EXPECT(strcmp(from_libc, "text") == 0);
	free(from_libc);
	free(block.base); // NOLINT(clang-analyzer-unix.Malloc)
}
