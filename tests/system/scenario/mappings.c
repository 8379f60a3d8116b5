/* mmap, munmap, mremap and brk. */
#include "tests/system/scenario/calls.h"

#include <string.h>

static void check_outer_quarters(struct region region)
{
	region_check(region_quarter(region, 0));
	region_check(region_quarter(region, 3));
}

static struct region middle_half(struct region region)
{
	return region_slice(region, region.bytes / 4, region.bytes / 2);
}

static struct region map_at(struct region place, int flags)
{
	EXPECT(call_mmap(place.base, place.bytes, READ_WRITE, ANONYMOUS | flags, -1) == place.base);
	return region_zeroed(place);
}

SCENARIO(map_and_page, 0)
{
	struct region region = region_map(REGION_BYTES);

	region = region_cycle(region_cycle(region));
	/* Now unchanged since they were read. */
	region_evict(region);
	region_check(region);
}

SCENARIO(map_repeated_words, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	for (size_t offset = 0; offset < region.bytes; offset += PAGE) {
		memset(region.base + offset, (int)(offset / PAGE), PAGE);
		if (offset / PAGE % 3 == 0)
			region.base[offset + PAGE - 1] ^= 1;
	}
	region_evict(region);
	for (size_t i = 0, page = PAGE; i < region.bytes; i++)
		EXPECT(region.base[i] ==
		       (char)(i / page ^ (i / page % 3 == 0 && i % page == page - 1)));
}

SCENARIO(map_fixed_over_live_pages, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	call_cycle(map_at(middle_half(region), MAP_FIXED));
	check_outer_quarters(region);
}

SCENARIO(map_file_over_live_pages, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES), middle = middle_half(region);
	struct region contents = region_fill(region_map(middle.bytes));
	int file = memfd_create("contents", 0);

	EXPECT(write(file, contents.base, contents.bytes) == (ssize_t)contents.bytes);
	middle = region_moved(contents, call_mmap(middle.base, middle.bytes, READ_WRITE,
						  MAP_PRIVATE | MAP_FIXED, file));
	region_check(middle);
	middle = region_fill(middle);
	region_squeeze();
	region_check(middle);
	check_outer_quarters(region);
}

SCENARIO(map_populated, 0)
{
	region_cycle(
		region_at(mmap(NULL, REGION_BYTES, READ_WRITE, ANONYMOUS | MAP_POPULATE, -1, 0),
			  REGION_BYTES));
}

SCENARIO(map_shared_is_left_alone, 0)
{
	struct region own = region_paged_out(REGION_BYTES);
	struct region shared = region_at(
		mmap(NULL, own.bytes, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0), own.bytes);
	pid_t child = child_fork();

	if (child == 0) {
		memcpy(shared.base, own.base, own.bytes);
		region_squeeze();
		_exit(0);
	}
	child_await(child);
	region_check(region_moved(own, shared.base));
	region_squeeze();
	EXPECT(region_resident_bytes(shared) == shared.bytes);
}

SCENARIO(map_many_small_regions, 0)
{
	static struct region regions[200];

	/* The holes keep the kernel from merging them, and no length is a whole page. */
	for (size_t i = 0; i < ARRAY_SIZE(regions); i++) {
		struct region pair = region_map(2 * PAGE - 8);

		region_unmap(region_slice(pair, PAGE, 8));
		regions[i] = region_fill(region_slice(pair, 0, PAGE));
	}
	region_evict(regions[0]);
	for (size_t i = 0; i < ARRAY_SIZE(regions); i++)
		region_check(regions[i]);
}

SCENARIO(reserve_much_and_open_pieces, ALSO_RAW)
{
	const size_t bytes = (size_t)(sizeof(void *) == 8 ? 1024 * GIB : GIB);
	struct region pieces[32];
	struct region reserved =
		region_at(mmap(NULL, bytes, PROT_NONE, ANONYMOUS | MAP_NORESERVE, -1, 0), bytes);

	for (size_t i = 0; i < ARRAY_SIZE(pieces); i++) {
		pieces[i] = region_slice(reserved, i * (bytes / ARRAY_SIZE(pieces)) + i * PAGE,
					 REGION_BYTES / ARRAY_SIZE(pieces));
		if (i % 2 == 0)
			call_mprotect(pieces[i], READ_WRITE);
		else
			EXPECT(mmap(pieces[i].base, pieces[i].bytes, READ_WRITE,
				    ANONYMOUS | MAP_FIXED, -1, 0) == pieces[i].base);
		region_check(pieces[i]);
		pieces[i] = region_fill(pieces[i]);
	}
	for (size_t i = scenario_raw; i < ARRAY_SIZE(pieces); i += 1U + scenario_raw)
		region_evict(pieces[i]);
	for (size_t i = 0; i < ARRAY_SIZE(pieces); i++)
		region_check(pieces[i]);
	call_munmap(reserved);
}

SCENARIO(unmap_a_part, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	call_munmap(middle_half(region));
	struct region refilled = map_at(middle_half(region), MAP_FIXED_NOREPLACE);

	check_outer_quarters(region);
	call_cycle(refilled);
	region_cycle(region_quarter(region, 3));
}

SCENARIO(remap_grow_in_place, ALSO_RAW)
{
	struct region region = region_paged_out(2 * REGION_BYTES);
	struct region kept = region_slice(region, 0, REGION_BYTES);

	EXPECT(call_mremap(region, kept.bytes, 0, NULL) == region.base);
	EXPECT(call_mremap(kept, region.bytes, 0, NULL) == region.base);
	call_cycle(region_zeroed(region_slice(region, kept.bytes, kept.bytes)));
	region_cycle(kept);
}

SCENARIO(remap_grow_elsewhere, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES), middle = middle_half(region);
	struct region moved =
		region_moved(middle, call_mremap(middle, 2 * middle.bytes, MREMAP_MAYMOVE, NULL));

	EXPECT(moved.base != middle.base);
	call_cycle(map_at(middle, MAP_FIXED_NOREPLACE));
	call_cycle(region_at(moved.base + moved.bytes, moved.bytes));
	region_cycle(moved);
	check_outer_quarters(region);
}

SCENARIO(remap_over_live_pages, ALSO_RAW)
{
	struct region source = region_paged_out(REGION_BYTES / 2);
	struct region target = region_paged_out(REGION_BYTES);
	struct region untouched = region_quarter(source, 1);

	/* Neither a page that is out nor one that was never there may show the target's bytes. */
	call_madvise(untouched, MADV_DONTNEED);
	region_check(region_quarter(source, 3));
	source = region_moved(source,
			      call_mremap(source, source.bytes, MREMAP_MAYMOVE | MREMAP_FIXED,
					  middle_half(target).base));
	region_check(region_zeroed(region_quarter(source, 1)));
	region_cycle(region_quarter(source, 2));
	check_outer_quarters(source);
	check_outer_quarters(target);
}

SCENARIO(remap_and_shrink, ALSO_RAW)
{
	struct region source = region_paged_out(REGION_BYTES);
	struct region target = region_paged_out(REGION_BYTES);
	struct region kept = region_quarter(source, 0);

	EXPECT(call_mremap(source, kept.bytes, MREMAP_MAYMOVE | MREMAP_FIXED, target.base) ==
	       target.base);
	region_check(map_at(source, MAP_FIXED_NOREPLACE));
	region_check(region_moved(kept, target.base));
	region_check(region_slice(target, kept.bytes, target.bytes - kept.bytes));
}

SCENARIO(remap_without_unmapping, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct region moved = region_moved(
		region, call_mremap(region, region.bytes, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL));

	call_cycle(region_zeroed(region));
	region_cycle(moved);
}

/* mremap() takes one mapping only, so paging must not split one. */
SCENARIO(remap_again_and_again, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct region whole = region;

	for (int i = 0; i < 4; i++) {
		size_t bytes = whole.bytes + REGION_BYTES / 4;

		whole = region_at(call_mremap(whole, bytes, MREMAP_MAYMOVE, NULL), bytes);
		region_fill(region_slice(whole, bytes - REGION_BYTES / 4, REGION_BYTES / 4));
		region = region_moved(region, whole.base);
		region_check(region);
	}
}

SCENARIO(failed_calls_change_nothing, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT_ERROR(CALL(munmap, region.base + 1, region.bytes) < 0, EINVAL);
	EXPECT_ERROR(CALL(madvise, region.base + 1, region.bytes, MADV_DONTNEED) < 0, EINVAL);
	EXPECT_ERROR(CALL(madvise, region.base + 1, region.bytes, MADV_PAGEOUT) < 0, EINVAL);
	EXPECT_ERROR(CALL(madvise, region.base, region.bytes, MADV_REMOVE) < 0, EINVAL);
	EXPECT_ERROR(call_mremap(region_quarter(region, 0), region.bytes, 0, NULL) == MAP_FAILED,
		     ENOMEM);
	EXPECT_ERROR(call_mmap(region.base, region.bytes, READ_WRITE,
			       ANONYMOUS | MAP_FIXED_NOREPLACE, -1) == MAP_FAILED,
		     EEXIST);
	EXPECT_ERROR(call_mmap(region.base, region.bytes, READ_WRITE, MAP_PRIVATE | MAP_FIXED,
			       -1) == MAP_FAILED,
		     EBADF);
	EXPECT_ERROR(call_mmap(NULL, 0, READ_WRITE, ANONYMOUS, -1) == MAP_FAILED, EINVAL);
	region_cycle(region);
}

static void set_break(char *address)
{
	if (scenario_raw)
		EXPECT(call_raw(SYS_brk, address) == (long)address);
	else
		EXPECT(brk(address) == 0);
}

SCENARIO(move_the_break, ALSO_RAW)
{
	EXPECT((intptr_t)sbrk((intptr_t)(-(uintptr_t)sbrk(0) % PAGE)) != -1);
	struct region heap = region_cycle(region_at(sbrk((intptr_t)REGION_BYTES), REGION_BYTES));
	struct region top = region_slice(heap, heap.bytes / 2, heap.bytes / 2);

	region_evict(heap);
	set_break(top.base);
	set_break(top.base + top.bytes);
	call_cycle(region_zeroed(top));
	region_check(region_slice(heap, 0, heap.bytes / 2));
}

/* One copy cannot span mappings or land on a present page, so reading ahead is cut short. */
SCENARIO(read_ahead_meets_obstacles, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	for (size_t offset = 0; offset < region.bytes / 2; offset += 5 * PAGE)
		call_mprotect(region_slice(region, offset, 2 * PAGE), PROT_READ);
	for (size_t offset = region.bytes; offset > region.bytes / 2; offset -= 7 * PAGE)
		region_check(region_slice(region, offset - PAGE, PAGE));
	region_check(region_slice(region, region.bytes / 2, region.bytes / 2));
	region_check(region);
}
