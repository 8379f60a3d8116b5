#include "libfass/preload/growth.h"

#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/next.h"
#include "libfass/preload/start.h"

#include <errno.h>
#include <malloc.h>
#include <sys/single_threaded.h>
#include <unistd.h>

/* Each heap of a thread's arena is a mapping of this size and alignment (glibc's HEAP_MAX_SIZE). */
#define ARENA_HEAP_BYTES ((uintptr_t)(sizeof(long) == 8 ? 64 * MIB : MIB))

/* libc may drop a heap and map another in its place unseen, so register it again this often. */
#define ARENA_RECHECK_BYTES ((size_t)(16 * MIB))

/* Writing a block's header can bring in a whole huge page. */
#define HUGE_PAGE_BYTES ((size_t)(2 * MIB))

/*
 * Each step of the break becomes a mapping of its own, and the kernel allows 65,530. From this
 * size on the steps grow with the heap.
 */
#define LARGE_HEAP_BYTES ((uintptr_t)(64 * MIB))

void *_Atomic growth_break_seen;

static struct {
	char *_Atomic break_start;
	char *_Atomic break_managed; /* managed up to here */
	_Atomic bool break_has_shrunk;
	_Atomic uintptr_t large_heap_bytes;
	_Atomic size_t dormant_mapped_bytes;
	_Atomic bool is_tuned;
	_Atomic uintptr_t arena_heaps[64]; /* recently registered, by address */
} growth;

static __thread __attribute__((tls_model("initial-exec"))) size_t arena_bytes_unchecked;

static char *page_start(const void *address)
{
	return (char *)ROUND_DOWN((uintptr_t)address, (uintptr_t)getpagesize());
}

static char *page_end(const void *address)
{
	return page_start((const char *)address + getpagesize() - 1);
}

bool growth_attach(void)
{
	if (!start_attach())
		return false;
	/*
	 * With remap, an unmap must hold the layout lock. The wrappers see to that for blocks with
	 * their own mapping. These settings keep libc from unmapping anything else.
	 */
	if (next_ready() && next.malloc_is_libc && client_evict() == WIRE_EVICT_REMAP &&
	    !growth.is_tuned) {
		growth.is_tuned = true;
		mallopt(M_ARENA_MAX, 1);
		mallopt(M_TRIM_THRESHOLD, -1);
		mallopt(M_MMAP_THRESHOLD, (int)MIB);
	}
	return true;
}

static bool should_manage(void)
{
	growth_start();

	size_t heap_bytes = (size_t)(page_end(libc_break) - growth.break_start);

	if (client_state() < CLIENT_ATTACHED &&
	    heap_bytes + growth.dormant_mapped_bytes < DORMANT_HEAP_BYTES)
		return false;
	return growth_attach();
}

void growth_note_mapped(void *block, size_t written_bytes)
{
	/* The word before the size holds the distance to the start of the mapping. */
	const size_t *header = (const size_t *)block - 2;
	char *start = (char *)header - header[0];
	size_t bytes = header[0] + chunk_bytes(block);

	if (client_state() < CLIENT_ATTACHED)
		growth.dormant_mapped_bytes += bytes;
	if (should_manage())
		client_manage(start, bytes, header[0] + written_bytes + HUGE_PAGE_BYTES);
}

void growth_note_arena(void *block)
{
	uintptr_t heap = ROUND_DOWN((uintptr_t)block, ARENA_HEAP_BYTES);
	_Atomic uintptr_t *known =
		&growth.arena_heaps[heap / ARENA_HEAP_BYTES % ARRAY_SIZE(growth.arena_heaps)];
	bool is_new = *known != heap;

	arena_bytes_unchecked += chunk_bytes(block);
	if (!is_new && arena_bytes_unchecked < MIN(ARENA_RECHECK_BYTES, ARENA_HEAP_BYTES))
		return;
	arena_bytes_unchecked = 0;
	*known = heap;
	if (client_state() == CLIENT_ATTACHED && client_evict() == WIRE_EVICT_MOVE)
		client_manage((void *)heap, ARENA_HEAP_BYTES,
			      is_new ? (uintptr_t)block - heap + chunk_bytes(block) + 1 : 0);
}

static void widen_steps(uintptr_t heap_bytes)
{
	if (!next.malloc_is_libc || heap_bytes < MAX(LARGE_HEAP_BYTES, 2 * growth.large_heap_bytes))
		return;
	growth.large_heap_bytes = heap_bytes;

	int step = (int)MIN(heap_bytes / 64, 256 * MIB);

	/* Any of these settings stops libc from adjusting the others. */
	mallopt(M_TOP_PAD, step);
	mallopt(M_MMAP_THRESHOLD, (int)MIB);
	if (client_evict() == WIRE_EVICT_MOVE)
		mallopt(M_TRIM_THRESHOLD, 4 * step);
}

void growth_start(void)
{
	if (!growth.break_start)
		growth.break_start = growth.break_managed = page_end(NEXT(sbrk)(0));
}

void growth_note_break(void)
{
	growth_start();

	char *seen = libc_break;
	char *end = page_end(seen);
	char *managed = growth.break_managed;

	if (end < managed) {
		growth.break_has_shrunk = true;
		growth.break_managed = end;
	} else if (end > managed && should_manage()) {
		size_t bytes = (size_t)(end - managed);

		if (client_manage(managed, bytes, bytes) == -ECHILD)
			return;
		growth.break_managed = end;
		/* Another thread may have shrunk and regrown the heap between two of our looks. */
		if (growth.break_has_shrunk && !__libc_single_threaded &&
		    managed > growth.break_start)
			client_manage(growth.break_start, (size_t)(managed - growth.break_start),
				      0);
		widen_steps((uintptr_t)(end - growth.break_start));
	}
	growth_break_seen = seen;
}
