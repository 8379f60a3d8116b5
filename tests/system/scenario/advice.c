/* madvise. */
#include "tests/system/scenario/calls.h"

#include <sys/uio.h>

#define HUGE_BYTES ((size_t)(2 * MIB))

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

/* Its first quarter has come back unchanged, its second is newly written, and the rest is out. */
static struct region in_every_state(void)
{
	struct region region = region_paged_out(REGION_BYTES);

	region_check(region_slice(region, 0, region.bytes / 2));
	for (size_t offset = region.bytes / 4; offset < region.bytes / 2; offset += PAGE)
		*(volatile char *)&region.base[offset] = region.base[offset];
	return region;
}

SCENARIO(discard, ALSO_RAW)
{
	struct region region = in_every_state();
	struct region discarded = region_slice(region, 0, 3 * region.bytes / 4);

	call_madvise(discarded, MADV_DONTNEED);
	region_squeeze();
	region_cycle(region_zeroed(discarded));
	region_check(region_quarter(region, 3));
}

/* The kernel discards what is mapped, and then reports the hole. */
SCENARIO(discard_across_a_hole, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	call_munmap(region_quarter(region, 1));
	EXPECT_ERROR(CALL(madvise, region.base, 3 * region.bytes / 4, MADV_DONTNEED) < 0, ENOMEM);
	region_check(region_zeroed(region_quarter(region, 0)));
	region_check(region_zeroed(region_quarter(region, 2)));
	region_check(region_quarter(region, 3));
}

/* A freed page is as it was or all zeros; from the next write on, it keeps what it has. */
SCENARIO(free_lazily, ALSO_RAW)
{
	struct region region = in_every_state();
	size_t count = region.bytes / PAGE;
	struct region rests[count];

	call_madvise(region, MADV_FREE);
	for (size_t i = 0; i < count; i++) {
		region.base[i * PAGE] = 'x';
		rests[i] = region_slice(region, i * PAGE + 8, PAGE - 8);
		if (!region_matches(rests[i]))
			rests[i] = region_zeroed(rests[i]);
		region_check(rests[i]);
	}
	region_squeeze();
	for (size_t i = 0; i < count; i++) {
		EXPECT(region.base[i * PAGE] == 'x');
		region_check(rests[i]);
	}
	call_cycle(region_fill(region));
}

/* Guards discard pages and raise no event. Returns the range as it has to be afterwards. */
static struct region guard_briefly(struct region range, long (*advise)(struct region, long advice))
{
	if (advise(range, MADV_GUARD_INSTALL) < 0) {
		EXPECT(errno == EINVAL);
		return range;
	}
	EXPECT(advise(range, MADV_GUARD_REMOVE) >= 0);
	return region_zeroed(range);
}

static long by_syscall(struct region range, long advice)
{
	return (scenario_raw ? call_raw : syscall)(SYS_madvise, range.base, range.bytes, advice);
}

static long by_pidfd(struct region range, long advice)
{
	long pidfd = syscall(SYS_pidfd_open, (long)getpid(), 0L);

	return (scenario_raw ? call_raw : syscall)(SYS_process_madvise, pidfd,
						   &(struct iovec){range.base, range.bytes}, 1L,
						   advice, 0L);
}

SCENARIO(guards_discard, ALSO_RAW | RAW_MOVE_ONLY)
{
	struct region region = region_paged_out(REGION_BYTES);
	size_t half = region.bytes / 2;
	/* The single page lies within a window of readahead. */
	const struct region parts[] = {
		region_slice(region, 0, half - 3 * PAGE),
		guard_briefly(region_slice(region, half - 3 * PAGE, PAGE), by_syscall),
		region_slice(region, half - 2 * PAGE, 2 * PAGE),
		guard_briefly(region_quarter(region, 2), by_pidfd),
		region_quarter(region, 3),
	};
	pid_t child = child_fork();

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		region_check(parts[i]);
	if (child == 0)
		_exit(0);
	child_await(child);
	region_cycle(region_fill(region));
}

/* The kernel leaves such pages in RAM, and they must not stay there for good. */
SCENARIO(freed_through_syscall_is_paged_again, 0)
{
	struct region region = in_every_state();

	EXPECT(by_syscall(region, MADV_FREE) == 0);
	region_cycle(region_fill(region));
}

SCENARIO(wipe_on_fork, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	call_madvise(region_slice(region, 0, region.bytes / 2), MADV_WIPEONFORK);
	call_madvise(region_quarter(region, 1), MADV_KEEPONFORK);
	pid_t child = call_fork();

	if (child == 0) {
		call_cycle(region_zeroed(region_quarter(region, 0)));
		region_check(region_slice(region, region.bytes / 4, 3 * region.bytes / 4));
		_exit(0);
	}
	child_await(child);
	region_cycle(region);
}

SCENARIO(withhold_from_fork, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES), gone = region_quarter(region, 0);

	call_madvise(region_slice(region, 0, region.bytes / 2), MADV_DONTFORK);
	call_madvise(region_quarter(region, 1), MADV_DOFORK);
	pid_t child = call_fork();

	if (child == 0) {
		/* Only a hint, as FASS may have put something of its own in the hole. */
		void *again = mmap(gone.base, gone.bytes, READ_WRITE, ANONYMOUS, -1, 0);

		region_cycle(region_at(again, gone.bytes));
		region_check(region_slice(region, gone.bytes, region.bytes - gone.bytes));
		_exit(0);
	}
	child_await(child);
	region_cycle(region);
}

SCENARIO(huge_pages, ALSO_RAW)
{
	struct region room = region_map(3 * HUGE_BYTES);
	struct region region =
		region_slice(room, -(uintptr_t)room.base % HUGE_BYTES, 2 * HUGE_BYTES);
	const int collapse = 25; /* MADV_COLLAPSE, which may refuse */

	if (CALL(madvise, region.base, region.bytes, MADV_HUGEPAGE) < 0)
		scenario_skip("the kernel has no transparent huge pages");
	region = region_fill(region);
	region_evict(region);
	region_check(region_slice(region, 0, PAGE));
	(void)CALL(madvise, region.base, region.bytes, collapse);
	region_cycle(region);
}

SCENARIO(populate, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	if (CALL(madvise, region.base, region.bytes / 2, MADV_POPULATE_READ) < 0 && errno == EINVAL)
		scenario_skip("the kernel has no MADV_POPULATE_READ");
	call_madvise(region_quarter(region, 2), MADV_POPULATE_WRITE);
	region_cycle(region);
}

SCENARIO(hints_lose_nothing, ALSO_RAW)
{
	static const int hints[] = {MADV_PAGEOUT,    MADV_COLD,	  MADV_WILLNEED, MADV_RANDOM,
				    MADV_SEQUENTIAL, MADV_NORMAL, MADV_DONTDUMP, MADV_DODUMP};
	struct region region = in_every_state();

	for (size_t i = 0; i < ARRAY_SIZE(hints); i++) {
		call_madvise(region, hints[i]);
		region_check(region_quarter(region, i % 4));
	}
	region_cycle(region);
}

/* The region is far below the budget, so only the hints can move it. */
SCENARIO(hints_page_out_and_in, FASS_ONLY)
{
	region_unmap(region_paged_out(REGION_BYTES));
	struct region region = region_fill(region_map(REGION_BYTES / 16));

	call_madvise(region, MADV_PAGEOUT);
	while (region_resident_bytes(region) > 0)
		usleep(1000);
	call_madvise(region, MADV_WILLNEED);
	while (region_resident_bytes(region) < region.bytes)
		usleep(1000);
	region_check(region);
}

SCENARIO(hint_cold_pages_leave_first, FASS_ONLY)
{
	struct region older = region_fill(region_map(REGION_BYTES / 16));
	struct region cold = region_fill(region_map(REGION_BYTES / 16));
	struct region ballast = region_map(REGION_BYTES);

	call_madvise(cold, MADV_COLD);
	for (size_t offset = 0; region_resident_bytes(older) > older.bytes / 2; offset += PAGE)
		region_fill(region_slice(ballast, offset % ballast.bytes, PAGE));
	EXPECT(region_is_out(cold));
	region_check(cold);
	region_check(older);
	region_cycle(region_fill(ballast));
}
