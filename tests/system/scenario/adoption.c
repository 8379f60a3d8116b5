/* Memory that is obtained past every wrapper. */
#include "tests/system/scenario/calls.h"
#include "tests/system/scenario/crowd.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <threads.h>

/* More than a dormant process may have. */
#define LARGE_BYTES ((size_t)(3 * MIB))
#define SMALL_BYTES 4000
#define DEEP_STACK_BYTES ((size_t)(512 * KIB))

static struct region map_raw(size_t bytes)
{
	scenario_raw = true;
	return region_at(call_mmap(NULL, bytes, READ_WRITE, ANONYMOUS, -1), bytes);
}

/* Unlike region_evict(), this makes no call that FASS could notice. */
static void await_half_out(struct region region)
{
	while (!scenario_plain && region_resident_bytes(region) > region.bytes / 2)
		usleep(1000);
}

static void page_unseen(struct region region)
{
	region = region_fill(region);
	await_half_out(region);
	region_check(region);
}

SCENARIO(dormant_process_maps_raw, MOVE_ONLY)
{
	page_unseen(map_raw(LARGE_BYTES));
	page_unseen(map_raw(LARGE_BYTES));
	/* The program can still reach the daemon itself. */
	region_cycle(region_map(REGION_BYTES));
}

SCENARIO(dormant_child_closes_all_and_maps_raw, MOVE_ONLY)
{
	pid_t child = child_fork();

	if (child != 0) {
		child_await(child);
		return;
	}
	closefrom(STDERR_FILENO + 1);
	page_unseen(map_raw(LARGE_BYTES));
	EXPECT(dup(STDIN_FILENO) == STDERR_FILENO + 1);
	region_cycle(region_map(REGION_BYTES));
	_exit(0);
}

/* The thread that watches a dormant process must neither outlive it nor change its status. */
SCENARIO(dormant_child_exits_raw, 0)
{
	pid_t child = child_fork();
	int status;

	if (child == 0)
		call_raw(SYS_exit, 3L);
	EXPECT(waitpid(child, &status, 0) == child && WIFEXITED(status) &&
	       WEXITSTATUS(status) == 3);
	region_cycle(region_map(REGION_BYTES));
}

/* Pauses when it has grown unseen, and cannot be attached. */
SCENARIO(map_raw_without_descriptors, DRIVEN)
{
	EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){2, 2}) == 0);
	region_fill(map_raw(LARGE_BYTES));
	scenario_pause();
}

SCENARIO(attached_child_maps_raw, MOVE_ONLY)
{
	struct region region = region_paged_out(REGION_BYTES);
	pid_t child = child_fork();

	page_unseen(map_raw(LARGE_BYTES));
	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

SCENARIO(static_data_is_paged, 0)
{
	static uint64_t words[LARGE_BYTES / sizeof(uint64_t)];

	page_unseen(region_at(words, sizeof(words)));
}

static void page_small_blocks(void *(*allocate)(size_t bytes))
{
	static struct region blocks[LARGE_BYTES / SMALL_BYTES];
	const size_t count = ARRAY_SIZE(blocks);

	for (size_t i = 0; i < count; i++)
		blocks[i] = region_fill(region_at(allocate(SMALL_BYTES), SMALL_BYTES));
	for (size_t i = count / 4; i < count / 2; i += count / 16)
		await_half_out(region_at(blocks[i].base - (uintptr_t)blocks[i].base % PAGE, PAGE));
	for (size_t i = 0; i < count; i++)
		region_check(blocks[i]);
}

/* What a library gets that was loaded with RTLD_DEEPBIND. */
static void *malloc_of_libc(size_t bytes)
{
	static void *(*allocate)(size_t);

	if (!allocate)
		allocate =
			(void *(*)(size_t))dlsym(dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD), "malloc");
	EXPECT(allocate);
	return allocate(bytes);
}

SCENARIO(deep_bound_library_allocates, MOVE_ONLY)
{
	page_small_blocks(malloc_of_libc);
	page_unseen(region_at(malloc_of_libc(LARGE_BYTES), LARGE_BYTES));
}

/* With remap too, once libc has been told to unmap nothing. */
SCENARIO(deep_bound_library_grows_the_heap, 0)
{
	region_unmap(region_map(PAGE));
	page_small_blocks(malloc_of_libc);
}

static int allocate_in_thread(void *unused)
{
	(void)unused;
	page_small_blocks(malloc);
	return 0;
}

/* libc starts this thread without a call of pthread_create(). */
SCENARIO(c11_thread_allocates, 0)
{
	thrd_t thread;

	EXPECT(thrd_create(&thread, allocate_in_thread, NULL) == thrd_success);
	EXPECT(thrd_join(thread, NULL) == thrd_success);
}

/* This changes the size and the alignment of a thread's arena, and libc stops using the break. */
SCENARIO(tunables_change_the_arenas, MOVE_ONLY)
{
	EXPECT(setenv("GLIBC_TUNABLES", "glibc.malloc.hugetlb=2", 1) == 0);
	EXPECT(execl(SELF, SELF, "c11_thread_allocates", scenario_plain ? "--plain" : NULL, NULL) ==
	       0);
}

static void *fill_stack_and_page(void *unused)
{
	uint64_t words[DEEP_STACK_BYTES / sizeof(uint64_t)];
	struct region stack = region_fill(region_at(words, sizeof(words)));
	size_t resident_bytes = region_resident_bytes(stack);

	page_unseen(map_raw(LARGE_BYTES));
	region_squeeze();
	EXPECT(region_resident_bytes(stack) == resident_bytes);
	region_check(stack);
	return unused;
}

SCENARIO(stacks_are_not_adopted, MOVE_ONLY)
{
	struct region marked = region_fill(region_at(
		mmap(NULL, REGION_BYTES, READ_WRITE, ANONYMOUS | MAP_STACK, -1, 0), REGION_BYTES));
	pthread_attr_t attributes;
	pthread_t thread;

	fill_stack_and_page(NULL);
	EXPECT(pthread_attr_init(&attributes) == 0);
	for (size_t guard_pages = 0; guard_pages < 2; guard_pages++) {
		EXPECT(pthread_attr_setguardsize(&attributes, guard_pages * PAGE) == 0);
		EXPECT(pthread_create(&thread, &attributes, fill_stack_and_page, NULL) == 0);
		EXPECT(pthread_join(thread, NULL) == 0);
	}
	EXPECT(region_resident_bytes(marked) == marked.bytes);
}

static atomic_int adopted_count;

/* Mappings of every age grow, move, shrink and lose pages, until some have been seen to leave. */
static void change_raw_mappings(size_t index)
{
	const size_t step = (size_t)(64 * KIB);

	while (index < 2 && adopted_count < 3) {
		struct region region = region_fill(map_raw(2 * step));

		for (size_t steps = scenario_random(12); steps > 0; steps--) {
			void *base = call_mremap(region, region.bytes + step, MREMAP_MAYMOVE, NULL);

			region = region_moved(region, base);
			region_check(region);
			region_check(region_at(region.base + region.bytes, step));
			region = region_fill(region_at(base, region.bytes + step));
			if (scenario_random(3) == 0) {
				call_madvise(region, MADV_DONTNEED);
				region_check(region_zeroed(region));
				region = region_fill(region);
			}
		}
		adopted_count += scenario_plain || region_resident_bytes(region) < region.bytes;
		region_check(region);
		call_munmap(region);
	}
}

SCENARIO(mappings_race_adoption, RACY | MOVE_ONLY)
{
	struct region region = region_paged_out(REGION_BYTES);

	crowd_run(change_raw_mappings);
	region_check(region);
}
