#include "libfass/preload/growth.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/client.h"
#include "libfass/preload/next.h"
#include "libfass/preload/remap.h"
#include "libfass/preload/start.h"

#include <errno.h>
#include <malloc.h>
#include <sys/single_threaded.h>
#include <unistd.h>

/*
 * libc writes a block's header before we can have its mapping registered, and after that the kernel
 * cannot merge it with its neighbours. Blocks beyond this many come from the heap instead.
 */
#define MAX_MAPPED_BLOCKS 512

/* Writing a block's header can bring in a whole huge page. */
#define HUGE_PAGE_BYTES ((size_t)(2 * MIB))

/*
 * Each step of the break becomes a mapping of its own, and the kernel allows 65,530. From this
 * size on the steps grow with the heap.
 */
#define LARGE_HEAP_BYTES ((uintptr_t)(64 * MIB))

/* If the heap grows by mmap(), each step has to reach a MiB in which no block has been seen. */
#define MAPPED_STEP_BYTES (4 << SEEN_SHIFT)

_Atomic uint32_t growth_seen[SEEN_WORDS];
void *_Atomic growth_break_seen;
char *_Atomic growth_break_start;

static struct {
	char *_Atomic break_managed; /* managed up to here */
	char *_Atomic sealed_end;    /* of the highest sealed page below the break */
	_Atomic bool break_has_shrunk;
	_Atomic uintptr_t large_heap_bytes;
	_Atomic size_t dormant_mapped_bytes;
	_Atomic bool maps_main_heap;
	_Atomic bool is_tuned;
	_Atomic bool forbids_adoption;
	_Atomic long mapped_blocks;
	_Atomic bool has_limited_mapped_blocks;
} growth;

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
	if (growth.is_tuned)
		return true;

	bool by_remap = client_evict() == WIRE_EVICT_REMAP;

	growth.is_tuned = true;
	if (by_remap)
		remap_tune_allocator();
	/* The child of a vfork() cannot tell the daemon, so its parent will. */
	if (client_scan(by_remap ? WIRE_SCOPE_HEAP : WIRE_SCOPE_ALL, NULL) == -ECHILD)
		growth.is_tuned = false;
	return true;
}

void growth_forbid_adoption(void)
{
	if (growth_attach() && !atomic_exchange(&growth.forbids_adoption, true))
		client_scan(WIRE_SCOPE_WATCHED, NULL);
}

static bool should_manage(void)
{
	growth_start();

	size_t heap_bytes = (size_t)(page_end(libc_break) - growth_break_start);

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
	growth.mapped_blocks++;
	if (!should_manage())
		return;
	client_manage(start, bytes, header[0] + written_bytes + HUGE_PAGE_BYTES);
	if (growth.mapped_blocks >= MAX_MAPPED_BLOCKS &&
	    !atomic_exchange(&growth.has_limited_mapped_blocks, true))
		mallopt(M_MMAP_MAX, MAX_MAPPED_BLOCKS);
}

void growth_note_unmapped(void)
{
	growth.mapped_blocks--;
}

/*
 * libc never unmaps what it has mapped for its main heap, so even remap can page that. A new part
 * starts with this block, and the free chunk behind it is the rest.
 */
static void manage_main_heap(void *block)
{
	char *following = (char *)block + chunk_bytes(block);
	char *start = page_start((size_t *)block - 2);
	char *end = page_end(following - 2 * sizeof(size_t) + chunk_bytes(following));

	client_manage(start, (size_t)(end - start), (size_t)(end - start));
	if (!atomic_exchange(&growth.maps_main_heap, true))
		mallopt(M_TOP_PAD, MAPPED_STEP_BYTES);
}

void growth_note_unseen(void *block)
{
	*seen_word(block) |= seen_bit(block);
	if (growth_is_below_break(block) || !growth_attach())
		return;
	if (client_evict() == WIRE_EVICT_MOVE && !growth.forbids_adoption)
		client_scan(WIRE_SCOPE_ALL, page_start(block));
	else if (next.malloc_is_libc && !(chunk_word(block) & CHUNK_IN_ARENA))
		manage_main_heap(block);
}

static void widen_steps(uintptr_t heap_bytes)
{
	if (heap_bytes < MAX(LARGE_HEAP_BYTES, 2 * growth.large_heap_bytes))
		return;
	growth.large_heap_bytes = heap_bytes;

	int step = (int)MIN(heap_bytes / 64, 256 * MIB);

	/* Any of these settings stops libc from adjusting the others. */
	mallopt(M_TOP_PAD, step);
	mallopt(M_MMAP_THRESHOLD, (int)MIB);
	if (client_evict() == WIRE_EVICT_MOVE && !growth.sealed_end)
		mallopt(M_TRIM_THRESHOLD, 4 * step);
}

void growth_note_sealed(void *address, size_t bytes)
{
	/* libc does not know of a break that was moved by syscall(). */
	char *top = page_end(guard_bans() ? libc_break : (void *)sys(brk, 0L));
	char *end = MIN(page_end((char *)address + bytes), top);

	growth_start();
	if ((char *)address >= end || end <= growth_break_start || end <= growth.sealed_end)
		return;
	growth.sealed_end = end;
	mallopt(M_TRIM_THRESHOLD, -1);
}

bool growth_is_sealed_above(const void *new_break)
{
	return new_break && page_end(new_break) < growth.sealed_end;
}

void growth_start(void)
{
	if (!growth_break_start)
		growth_break_start = growth.break_managed = page_end(NEXT(sbrk)(0));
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
		    managed > growth_break_start)
			client_manage(growth_break_start, (size_t)(managed - growth_break_start),
				      0);
		widen_steps((uintptr_t)(end - growth_break_start));
	}
	growth_break_seen = seen;
}
