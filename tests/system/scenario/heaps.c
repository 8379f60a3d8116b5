/* Heaps that do not come from a plain mmap(), or from the break. */
#include "tests/system/scenario/calls.h"

#include <fcntl.h>
#include <stdlib.h>

#define HEAP_BYTES ((size_t)(3 * MIB))
#define SMALL_BYTES 4000
#define ALL_ACCESS (READ_WRITE | PROT_EXEC)

SCENARIO(heap_comes_from_syscall, 0)
{
	long base =
		syscall(SYS_MAP, NULL, REGION_BYTES, (long)ALL_ACCESS, (long)ANONYMOUS, -1L, 0L);

	region_cycle(region_at((void *)base, REGION_BYTES)); // NOLINT(performance-no-int-to-ptr)
}

SCENARIO(heap_comes_from_dev_zero, 0)
{
	int zero = open("/dev/zero", O_RDWR);

	region_cycle(
		region_at(call_mmap(NULL, HEAP_BYTES, READ_WRITE, MAP_PRIVATE, zero), HEAP_BYTES));
}

/* libc then goes on with mmap(), and its blocks do not show that. */
SCENARIO(break_is_blocked, 0)
{
	static struct region blocks[HEAP_BYTES / SMALL_BYTES];
	char *end = sbrk(0);

	EXPECT(mmap(end + -(uintptr_t)end % PAGE, PAGE, PROT_NONE,
		    MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) != MAP_FAILED);
	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++)
		blocks[i] = region_fill(region_at(malloc(SMALL_BYTES), SMALL_BYTES));
	for (size_t i = ARRAY_SIZE(blocks) / 8; i < ARRAY_SIZE(blocks); i += 64)
		region_evict(region_at(blocks[i].base - (uintptr_t)blocks[i].base % PAGE, PAGE));
	for (size_t i = 0; i < ARRAY_SIZE(blocks); i++)
		region_check(blocks[i]);
}

SCENARIO(heap_becomes_executable, ALSO_RAW | RAW_MOVE_ONLY)
{
	struct region heap =
		region_at(call_mmap(NULL, HEAP_BYTES, PROT_NONE, ANONYMOUS, -1), HEAP_BYTES);

	call_mprotect(heap, ALL_ACCESS);
	region_cycle(heap);
}

SCENARIO(heaps_look_like_stacks, MOVE_ONLY)
{
	static const int advice[] = {MADV_NORMAL, MADV_RANDOM, MADV_NOHUGEPAGE, MADV_DONTFORK};

	scenario_raw = true;
	for (size_t i = 0; i < ARRAY_SIZE(advice); i++) {
		size_t bytes = PAGE + HEAP_BYTES;
		struct region all =
			region_at(call_mmap(NULL, bytes, READ_WRITE, ANONYMOUS, -1), bytes);
		struct region heap = region_slice(all, PAGE, HEAP_BYTES);

		call_mprotect(region_slice(all, 0, PAGE), PROT_NONE);
		(void)CALL(madvise, heap.base, heap.bytes, advice[i]);
		heap = region_fill(heap);
		region_evict(heap);
		region_check(heap);
		call_munmap(all);
	}
}

/* The process stays dormant until its poller sees this. */
SCENARIO(hold_shared_memory, DRIVEN)
{
	region_fill(
		region_at(mmap(NULL, OVERFLOW_BYTES, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0),
			  OVERFLOW_BYTES));
	scenario_pause();
}
