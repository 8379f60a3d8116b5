/* Memory calls that race with eviction and with other threads' faults. */
#include "tests/system/scenario/calls.h"
#include "tests/system/scenario/crowd.h"
#include "tests/system/scenario/pressure.h"

#include <malloc.h>
#include <stdlib.h>

#define PIECE_BYTES (4 * PAGE)
#define PIECES 16
#define STEPS 80

/*
 * Applies `change` to pieces of every age while another thread keeps eviction going, so that some
 * are caught as they leave.
 */
static void race(struct region (*change)(struct region piece))
{
	struct region pieces[PIECES];
	struct pressure pressure;

	pressure_start(&pressure);
	for (size_t i = 0; i < PIECES; i++)
		pieces[i] = region_fill(region_map(PIECE_BYTES));
	for (size_t step = 0; step < STEPS; step++) {
		struct region *piece = &pieces[scenario_random(PIECES)];

		*piece = change(*piece);
		region_check(*piece);
		*piece = region_fill(*piece);
		region_check(pieces[scenario_random(PIECES)]);
	}
	pressure_stop(&pressure);
	for (size_t i = 0; i < PIECES; i++)
		region_check(pieces[i]);
}

/* Half of the new mappings come from libc, or a raw run would soon have no managed piece left. */
static struct region map_again(struct region piece, int flags)
{
	flags |= ANONYMOUS;
	return region_at(scenario_random(2)
				 ? call_mmap(piece.base, piece.bytes, READ_WRITE, flags, -1)
				 : mmap(piece.base, piece.bytes, READ_WRITE, flags, -1, 0),
			 piece.bytes);
}

static struct region unmap_and_map(struct region piece)
{
	call_munmap(piece);
	return map_again(piece, 0);
}

SCENARIO(unmap_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(unmap_and_map);
}

static struct region map_over(struct region piece)
{
	return map_again(piece, MAP_FIXED);
}

SCENARIO(map_fixed_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(map_over);
}

static struct region move_away(struct region piece)
{
	struct region target = region_fill(region_map(piece.bytes));

	return region_moved(
		piece, call_mremap(piece, piece.bytes, MREMAP_MAYMOVE | MREMAP_FIXED, target.base));
}

SCENARIO(remap_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(move_away);
}

static struct region discard(struct region piece)
{
	call_madvise(piece, MADV_DONTNEED);
	return region_zeroed(piece);
}

SCENARIO(discard_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(discard);
}

static struct region free_and_write(struct region piece)
{
	call_madvise(piece, MADV_FREE);
	return region_fill(piece);
}

SCENARIO(free_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(free_and_write);
}

static struct region protect_and_lock(struct region piece)
{
	call_mprotect(piece, PROT_NONE);
	call_mprotect(piece, READ_WRITE);
	EXPECT(CALL(mlock, piece.base, piece.bytes) == 0);
	EXPECT(CALL(munlock, piece.base, piece.bytes) == 0);
	return piece;
}

SCENARIO(protection_races_eviction, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	race(protect_and_lock);
}

SCENARIO(fork_races_eviction, RACY | ALSO_RAW)
{
	struct region parts[4];
	struct pressure pressure;

	pressure_start(&pressure);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		parts[i] = region_fill(region_map(REGION_BYTES / 8));
	for (size_t round = 0; round < 8; round++) {
		pid_t child = call_fork();

		if (child == 0) {
			for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
				region_check(parts[i]);
			_exit(0);
		}
		struct region *part = &parts[round % ARRAY_SIZE(parts)];

		region_check(*part);
		*part = region_fill(*part);
		child_await(child);
	}
	pressure_stop(&pressure);
}

static struct region small_mappings[2000];
static atomic_size_t small_count;
static atomic_bool has_paged_enough;

static void *map_page_by_page(void *unused)
{
	for (; small_count < ARRAY_SIZE(small_mappings) && !has_paged_enough; small_count++) {
		small_mappings[small_count] = region_fill(region_map(PAGE));
		usleep(100);
	}
	return unused;
}

/* Runs of pages that cross from one mapping into the next leave, while new mappings look for room.
 */
SCENARIO(new_mappings_race_eviction, RACY)
{
	struct region split = region_paged_out(REGION_BYTES);
	pthread_t thread;

	for (size_t offset = 0; offset < split.bytes; offset += 4 * PAGE)
		call_madvise(region_slice(split, offset, 2 * PAGE), MADV_DONTDUMP);
	EXPECT(pthread_create(&thread, NULL, map_page_by_page, NULL) == 0);
	for (int pass = 0; pass < 10; pass++)
		region_check(split);
	has_paged_enough = true;
	EXPECT(pthread_join(thread, NULL) == 0);
	for (size_t i = 0; i < small_count; i++)
		region_check(small_mappings[i]);
}

static struct region shared;
static atomic_bool finished;

/* A copy fails while an event is unread. The last fault has no later event to prompt a retry. */
static void fault_or_discard(size_t index)
{
	if (index == 0) {
		region_check(shared);
		finished = true;
		return;
	}
	struct region own = region_map(PAGE);

	for (int i = 0; i < STEPS && !finished; i++)
		region_check(discard(region_fill(own)));
}

SCENARIO(faults_race_discards, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	shared = region_paged_out(REGION_BYTES);
	crowd_run(fault_or_discard);
}

/* The threads keep taking over each other's addresses. */
static void map_and_unmap(size_t index)
{
	for (int i = 0; i < STEPS / CROWD_SIZE; i++) {
		struct region region = region_map(PIECE_BYTES);

		region_check(region);
		region = region_fill(region);
		region_check(
			region_slice(shared, scenario_random(shared.bytes / PAGE) * PAGE, PAGE));
		if (index % 2 == 0)
			call_madvise(region, MADV_PAGEOUT);
		region = region_moved(region,
				      call_mremap(region, 2 * region.bytes, MREMAP_MAYMOVE, NULL));
		region_check(region);
		call_munmap(region_at(region.base, 2 * region.bytes));
	}
}

SCENARIO(threads_reuse_addresses, RACY | ALSO_RAW | RAW_MOVE_ONLY)
{
	shared = region_paged_out(REGION_BYTES);
	crowd_run(map_and_unmap);
}

/* free() and realloc() unmap inside libc, and wait there until the daemon has read the event. */
static void allocate_and_free(size_t index)
{
	const size_t bytes = (size_t)(160 * KIB);

	for (int i = 0; i < 4; i++) {
		struct region block = region_at(calloc(1, bytes), bytes);

		region_check(block);
		block = region_fill(block);
		region_check(region_quarter(shared, scenario_random(4)));
		block = region_moved(block, realloc(block.base, (2 + index) * bytes));
		region_check(block);
		free(block.base);
	}
}

SCENARIO(threads_free_large_blocks, RACY)
{
	EXPECT(mallopt(M_MMAP_THRESHOLD, (int)(128 * KIB)) == 1);
	shared = region_paged_out(REGION_BYTES);
	crowd_run(allocate_and_free);
}

static void fork_or_map(size_t index)
{
	if (index % 2 == 0) {
		map_and_unmap(index);
		return;
	}
	for (size_t i = 0; i < 4; i++) {
		pid_t child = child_fork();

		if (child == 0) {
			region_check(region_quarter(shared, i));
			region_check(region_map(PIECE_BYTES));
			_exit(0);
		}
		child_await(child);
	}
}

SCENARIO(threads_fork_and_map, RACY)
{
	shared = region_paged_out(REGION_BYTES);
	crowd_run(fork_or_map);
}
