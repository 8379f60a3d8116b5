/* The malloc family. */
#include "tests/system/scenario/crowd.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#define SMALL_BYTES 1000
#define SMALL_COUNT (2 * REGION_BYTES / SMALL_BYTES)

static struct region allocate(size_t bytes)
{
	return region_fill(region_at(malloc(bytes), bytes));
}

/* Waits until most of the blocks start in a page that is out. The heap's first pages may stay. */
static void evict_blocks(const struct region *blocks, size_t count)
{
	for (size_t i = count / 2; i < count; i += count / 16)
		region_evict(region_at(blocks[i].base - (uintptr_t)blocks[i].base % PAGE, PAGE));
}

static void page_small_blocks(void *(*get)(size_t), void (*put)(void *), size_t count)
{
	struct region blocks[count];

	for (size_t i = 0; i < count; i++)
		blocks[i] = region_fill(region_at(get(SMALL_BYTES), SMALL_BYTES));
	evict_blocks(blocks, count);
	for (size_t i = 0; i < count; i++) {
		region_check(blocks[i]);
		put(blocks[i].base);
	}
}

SCENARIO(allocate_small_blocks, 0)
{
	page_small_blocks(malloc, free, SMALL_COUNT);
	/* The heap has shrunk, and now grows over the same addresses. */
	malloc_trim(0);
	page_small_blocks(malloc, free, SMALL_COUNT);
}

/* The first call is the large one, which a dormant process must not map unseen. */
SCENARIO(allocate_large_and_small, 0)
{
	free(region_cycle(allocate(4 * REGION_BYTES)).base);
	page_small_blocks(malloc, free, SMALL_COUNT);
}

/* The last block keeps libc from lowering the break. */
SCENARIO(freed_heap_is_dropped, FASS_ONLY | MOVE_ONLY)
{
	enum {
		COUNT = 100,
		BYTES = 60000
	};
	struct region blocks[COUNT + 1];

	for (size_t i = 0; i <= COUNT; i++)
		blocks[i] = allocate(BYTES);

	char *const middle = blocks[COUNT / 4].base + BYTES / 2;

	for (size_t i = 0; i < COUNT; i++)
		free(blocks[i].base);
	// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): only its page tells what has become of it
	region_check(region_at(middle - (uintptr_t)middle % PAGE, PAGE));
	region_check(blocks[COUNT]);
}

static void use_own_arena(size_t index)
{
	(void)index;
	page_small_blocks(malloc, free, SMALL_COUNT / CROWD_SIZE);
}

SCENARIO(allocate_in_threads, RACY)
{
	crowd_run(use_own_arena);
}

SCENARIO(allocate_with_new, 0)
{
	void *library = dlopen("libstdc++.so.6", RTLD_NOW);

	EXPECT(library);
	page_small_blocks(
		(void *(*)(size_t))dlsym(library, sizeof(size_t) == 8 ? "_Znwm" : "_Znwj"),
		(void (*)(void *))dlsym(library, "_ZdlPv"), SMALL_COUNT);
}

SCENARIO(allocate_zeroed, 0)
{
	/* Freeing the first block raises glibc's threshold, so the later ones reuse the heap. */
	for (int i = 0; i < 3; i++)
		free(region_cycle(region_at(calloc(REGION_BYTES / 8, 8), REGION_BYTES)).base);
}

SCENARIO(reallocate, 0)
{
	struct region block = allocate(64);

	for (size_t bytes = 256; bytes <= 2 * REGION_BYTES; bytes *= 4) {
		block = region_moved(block, realloc(block.base, bytes));
		region_check(block);
		block = region_fill(region_at(block.base, bytes));
		if (bytes >= REGION_BYTES)
			region_evict(block);
	}
	block = region_quarter(block, 0);
	block = region_moved(block, reallocarray(block.base, block.bytes / 8, 8));
	free(region_cycle(block).base);
}

SCENARIO(allocate_aligned, 0)
{
	const size_t bytes = REGION_BYTES / 2, wide = (size_t)MIB;
	void *first = NULL;

	EXPECT(posix_memalign(&first, wide, bytes) == 0);
	const struct {
		void *block;
		size_t alignment;
	} cases[] = {
		{first, wide},
		{aligned_alloc(64, bytes), 64},
		{memalign(wide, bytes), wide},
		{valloc(bytes), PAGE},
		{pvalloc(bytes - 1), PAGE},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct region block = region_fill(region_at(cases[i].block, bytes));

		EXPECT((uintptr_t)block.base % cases[i].alignment == 0);
		EXPECT(malloc_usable_size(block.base) >= bytes);
		region_evict(block);
		region_check(block);
		free(block.base);
	}
}

// NOLINTBEGIN(clang-analyzer-unix.Malloc,clang-analyzer-optin.portability.UnixAPI)
SCENARIO(allocation_keeps_its_contracts, 0)
{
	struct region block = allocate(REGION_BYTES);
	volatile size_t too_much = SIZE_MAX - 64;
	void *result = &block;

	region_evict(block);
	EXPECT_ERROR(!malloc(too_much), ENOMEM);
	EXPECT_ERROR(!calloc(too_much / 2, 4), ENOMEM);
	EXPECT_ERROR(!realloc(block.base, too_much), ENOMEM);
	EXPECT_ERROR(!reallocarray(block.base, too_much / 2, 4), ENOMEM);
	EXPECT_ERROR(!aligned_alloc(64, too_much), ENOMEM);
	EXPECT_ERROR(!pvalloc(too_much), ENOMEM);
	EXPECT(posix_memalign(&result, 24, 8) == EINVAL && result == &block);
	EXPECT(posix_memalign(&result, 64, too_much) == ENOMEM && result == &block);
	EXPECT(malloc_usable_size(NULL) == 0);
	EXPECT((result = malloc(0)) && !realloc(result, 0));
	region_check(block);

	errno = EDOM;
	free(NULL);
	free(block.base);
	free(malloc(REGION_BYTES));
	EXPECT(errno == EDOM);
}
// NOLINTEND(clang-analyzer-unix.Malloc,clang-analyzer-optin.portability.UnixAPI)

static struct region earliest, constructed;

/* Runs before any library's constructor. A failed look-up makes the loader allocate too. */
static void allocate_first(int argc, char **argv)
{
	if (argc < 2 || strcmp(argv[1], "allocate_outside_main") != 0)
		return;
	EXPECT(!dlsym(RTLD_DEFAULT, "no such symbol") && dlerror());
	earliest = region_fill(region_at(calloc(1, REGION_BYTES), REGION_BYTES));
}

static void (*const preinit)(int, char **)
	__attribute__((used, section(".preinit_array"))) = allocate_first;

__attribute__((constructor)) static void allocate_in_constructor(void)
{
	if (earliest.base)
		constructed = allocate(REGION_BYTES);
}

__attribute__((destructor)) static void allocate_in_destructor(void)
{
	if (!earliest.base)
		return;
	region_check(constructed);
	free(constructed.base);
	free(region_cycle(allocate(REGION_BYTES)).base);
	region_check(earliest);
	free(earliest.base);
}

SCENARIO(allocate_outside_main, 0)
{
	EXPECT(earliest.base && constructed.base);
	region_evict(constructed);
}
