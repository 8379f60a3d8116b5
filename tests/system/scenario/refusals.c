/* Calls for which the kernel sends an event and then fails, and successes that look like those. */
#include "common/sys.h"
#include "tests/system/scenario/calls.h"
#include "tests/system/scenario/crowd.h"

#include <sys/resource.h>
#include <sys/shm.h>

#define HUGE_BYTES ((size_t)(2 * MIB))
#define ROUNDS 20

/* Its first half is out, and the end of its second is in RAM. */
static struct region in_and_out(struct region region)
{
	region = region_fill(region);
	region_evict(region);
	region_check(region_quarter(region, 3));
	return region;
}

/* Makes a region, and behind it a mapping whose first page alone cannot be unmapped. */
static bool map_before_barrier(struct region *region, bool is_sealed)
{
	struct region room = region_map(3 * HUGE_BYTES);
	char *barrier = room.base + -(uintptr_t)room.base % HUGE_BYTES + HUGE_BYTES;

	*region = in_and_out(region_at(barrier - REGION_BYTES, REGION_BYTES));
	if (is_sealed)
		return call_raw(SYS_mseal, barrier, PAGE, 0L) == 0;
	return mmap(barrier, HUGE_BYTES, READ_WRITE,
		    ANONYMOUS | MAP_FIXED | MAP_HUGETLB | MAP_NORESERVE, -1, 0) != MAP_FAILED;
}

/* `refuse` is given a range that starts within a region, and ends within the barrier. */
static void try_each_barrier(void (*refuse)(struct region range))
{
	struct region region;
	int tries = 0;

	for (int is_sealed = 0; is_sealed < 2; is_sealed++) {
		if (!map_before_barrier(&region, is_sealed))
			continue;
		refuse(region_at(region.base + PAGE, region.bytes));
		region_evict(region);
		region_cycle(region);
		tries++;
	}
	if (tries == 0)
		scenario_skip("the kernel has neither hugetlbfs nor mseal()");
}

static void refuse_munmap(struct region range)
{
	EXPECT(CALL(munmap, range.base, range.bytes) < 0);
}

SCENARIO(refused_munmap, ALSO_RAW | ALSO_UNMARKED)
{
	try_each_barrier(refuse_munmap);
}

static void refuse_mmap(struct region range)
{
	EXPECT(call_mmap(range.base, range.bytes, READ_WRITE, ANONYMOUS | MAP_FIXED, -1) ==
	       MAP_FAILED);
}

SCENARIO(refused_fixed_mapping, ALSO_RAW | ALSO_UNMARKED)
{
	try_each_barrier(refuse_mmap);
}

static void refuse_mremap(struct region range)
{
	struct region source = region_paged_out(range.bytes);
	struct region longer = region_at(range.base - PAGE, range.bytes + PAGE);

	EXPECT(call_mremap(source, range.bytes, MREMAP_MAYMOVE | MREMAP_FIXED, range.base) ==
	       MAP_FAILED);
	region_check(source);
	EXPECT(call_mremap(longer, PAGE, 0, NULL) == MAP_FAILED);
}

SCENARIO(refused_mremap, ALSO_RAW | ALSO_UNMARKED)
{
	try_each_barrier(refuse_mremap);
}

/* The daemon has had no quiet moment to find out about the refusal before the next events come. */
static void refuse_and_go_on(struct region range)
{
	struct region part = region_at(range.base, range.bytes / 2);
	struct region place = region_map(part.bytes);

	refuse_munmap(range);
	EXPECT(call_mremap(part, part.bytes, MREMAP_MAYMOVE | MREMAP_FIXED, place.base) ==
	       place.base);
	EXPECT(call_mremap(place, part.bytes, MREMAP_MAYMOVE | MREMAP_FIXED, part.base) ==
	       part.base);
}

SCENARIO(refused_munmap_and_move, ALSO_RAW | ALSO_UNMARKED | RAW_MOVE_ONLY | RACY)
{
	try_each_barrier(refuse_and_go_on);
}

static void refuse_for_limit(struct region region, unsigned resource)
{
	struct rlimit old;

	EXPECT(getrlimit(resource, &old) == 0);
	EXPECT(setrlimit(resource, &(struct rlimit){PAGE, old.rlim_max}) == 0);
	refuse_mmap(region);
	EXPECT(setrlimit(resource, &old) == 0);
}

SCENARIO(fixed_mapping_is_over_a_limit, ALSO_RAW | ALSO_UNMARKED)
{
	struct region region = in_and_out(region_map(REGION_BYTES));

	refuse_for_limit(region, RLIMIT_AS);
	region = in_and_out(region_cycle(region));
	refuse_for_limit(region_slice(region, PAGE, region.bytes / 2), RLIMIT_DATA);

	pid_t child = call_fork();

	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
	region_cycle(region);
}

SCENARIO(break_cannot_pass_a_seal, 0)
{
	size_t bytes = 2 * REGION_BYTES;

	EXPECT(sbrk((intptr_t)(-(uintptr_t)sbrk(0) % PAGE)) != MAP_FAILED);

	struct region region = in_and_out(region_at(sbrk((intptr_t)bytes), bytes));

	if (syscall(SYS_mseal, region.base + bytes - PAGE, PAGE, 0L) == 0) {
		EXPECT(syscall(SYS_brk, region.base + PAGE) == (long)(region.base + bytes));
		EXPECT(brk(region.base) == 0 && sbrk(-(intptr_t)bytes) == region.base + bytes);
		EXPECT(sbrk(0) == region.base + bytes);
	}
	region_cycle(region_slice(region, 0, bytes - PAGE));
}

/* No event reports the growth, so the mapping is there again when the daemon looks. */
SCENARIO(shrink_and_grow_at_once, ALSO_RAW | ALSO_UNMARKED | RACY)
{
	struct region region = region_map(REGION_BYTES);

	for (int round = 0; round < ROUNDS / 4; round++) {
		region = region_fill(region);
		region_evict(region);

		struct region head = region_quarter(region, 0);

		EXPECT(call_mremap(region, head.bytes, 0, NULL) == region.base);
		EXPECT(call_mremap(head, region.bytes, 0, NULL) == region.base);
		region_check(region_at(head.base + head.bytes, region.bytes - head.bytes));
		region_check(head);
	}
}

static void map_over_others_holes(size_t index)
{
	for (int round = 0; index < 4 && round < ROUNDS; round++) {
		struct region region = region_map(REGION_BYTES / 8);

		region_check(region);
		region = region_fill(region);
		EXPECT(madvise(region.base, region.bytes, MADV_PAGEOUT) == 0);
		call_munmap(region);
	}
}

/* One thread has a range registered again before the daemon has read of another's unmap. */
SCENARIO(new_mapping_overtakes_an_unmap, ALSO_RAW | ALSO_UNMARKED | RAW_MOVE_ONLY | RACY)
{
	struct region region = region_paged_out(REGION_BYTES);

	crowd_run(map_over_others_holes);
	region_check(region);
}

/* Neither call raises an event. Afterwards the range is a hole. */
static void attach_and_detach(struct region range)
{
	int segment = shmget(IPC_PRIVATE, range.bytes, 0600);

	EXPECT(segment >= 0);

	long address = scenario_raw
			       ? call_raw(SYS_shmat, (long)segment, range.base, (long)SHM_REMAP)
			       : (long)shmat(segment, range.base, SHM_REMAP);

	EXPECT(shmctl(segment, IPC_RMID, NULL) == 0 && address == (long)range.base);
	EXPECT(shmdt(range.base) == 0);
}

SCENARIO(shared_memory_replaces_a_mapping, ALSO_RAW | ALSO_UNMARKED | RAW_MOVE_ONLY)
{
	struct region region = in_and_out(region_map(REGION_BYTES));

	attach_and_detach(region);
	region = region_at(
		mmap(region.base, region.bytes, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0),
		region.bytes);
	region = in_and_out(region_cycle(region));
	attach_and_detach(region);
	/* The pages of this one are not the daemon's to take. */
	scenario_raw = true;
	call_cycle(region_fill(region_at(call_mmap(region.base, region.bytes, READ_WRITE,
						   ANONYMOUS | MAP_FIXED_NOREPLACE, -1),
					 region.bytes)));
}

SCENARIO(mapping_grows_over_detached_memory, ALSO_UNMARKED)
{
	struct region region = region_paged_out(REGION_BYTES), head = region_quarter(region, 0);
	struct region tail = region_at(head.base + head.bytes, region.bytes - head.bytes);

	attach_and_detach(tail);
	EXPECT(mremap(head.base, head.bytes, region.bytes, 0) == head.base);
	region_check(tail);
	region_check(head);
}

/* The kernel discards up to the locked mapping, and then fails. */
SCENARIO(discard_stops_at_a_lock, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct region rest = region_slice(region, region.bytes / 4, 3 * region.bytes / 4);

	EXPECT(mlock2(rest.base, PAGE, MLOCK_ONFAULT) == 0);
	EXPECT_ERROR(CALL(madvise, region.base, region.bytes, MADV_DONTNEED) < 0, EINVAL);
	region_check(region_zeroed(region_quarter(region, 0)));
	region_check(rest);
}
