/* Clients for tests that act on the daemon or the chip while a program runs. */
#include "tests/system/scenario/driven.h"
#include "tests/system/scenario/calls.h"
#include "tests/system/scenario/pressure.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool input_is_open(void)
{
	return poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, 0) == 0;
}

/* Pauses with all its memory out, and then checks it. */
SCENARIO(hold, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	scenario_pause();
	region_check(region);
}

/* The same, in a child that it then forks and in itself. */
SCENARIO(hold_and_fork, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	scenario_pause();
	pid_t child = child_fork();

	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

/* As hold, but it gives that memory up unread, and pages other memory. */
SCENARIO(hold_and_abandon, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	scenario_pause();
	region_unmap(region);
	region_cycle(region_map(REGION_BYTES));
}

/* As hold, but its memory must all be back when it resumes, and stay. */
SCENARIO(hold_until_released, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	scenario_pause();
	region_squeeze();
	EXPECT(region_resident_bytes(region) == region.bytes);
	region_check(region);
	region_unmap(region);
	pid_t child = child_fork();

	region_check(region_fill(region_map(REGION_BYTES)));
	if (child == 0)
		_exit(0);
	child_await(child);
}

/* A child and a grandchild hold the memory, and their ancestors are gone. */
SCENARIO(hold_in_descendants, DRIVEN | ALSO_RAW)
{
	struct region region = region_paged_out(HOLD_BYTES);

	if (call_fork() != 0)
		_exit(0);
	if (call_fork() == 0)
		scenario_pause();
	else
		EXPECT(poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, -1) == 1);
	region_check(region);
}

/* Pauses while managed, with nothing out, then makes every kind of call that raises an event. */
SCENARIO(hold_nothing, DRIVEN | ALSO_RAW)
{
	struct region kept = region_fill(region_map(4 * PAGE)), fresh = region_map(REGION_BYTES);

	scenario_pause();
	region_check(fresh);
	call_madvise(fresh, MADV_DONTNEED);
	call_munmap(fresh);
	kept = region_moved(kept, call_mremap(kept, REGION_BYTES, MREMAP_MAYMOVE, NULL));
	pid_t child = call_fork();

	region_check(kept);
	region_check(region_fill(region_map(REGION_BYTES)));
	if (child == 0)
		_exit(0);
	child_await(child);
}

static void *page_out(void *region)
{
	call_madvise(*(struct region *)region, MADV_PAGEOUT);
	return NULL;
}

/* Pauses before and after it has had its memory paged out. */
SCENARIO(page_out_on_cue, DRIVEN)
{
	struct region region = region_fill(region_map(HOLD_BYTES));

	scenario_pause();
	page_out(&region);
	scenario_pause();
	region_check(region);
}

/* Pauses before and after it has started a thread that pages `region` out. */
static pthread_t begin_page_out(struct region *region)
{
	pthread_t thread;

	scenario_pause();
	EXPECT(pthread_create(&thread, NULL, page_out, region) == 0);
	scenario_pause();
	return thread;
}

/* Puts new memory, of which FASS knows nothing, in the place of what is being paged out. */
SCENARIO(replace_during_page_out, DRIVEN)
{
	struct region old = region_fill(region_map(HOLD_BYTES));
	pthread_t thread = begin_page_out(&old);

	scenario_raw = true;
	struct region new = region_fill(region_at(
		call_mmap(old.base, old.bytes, READ_WRITE, ANONYMOUS | MAP_FIXED, -1), old.bytes));

	scenario_pause();
	EXPECT(pthread_join(thread, NULL) == 0);
	region_check(new);
}

/* Says where its memory is, for a tracer to read, and then acts as page_out_on_cue. */
SCENARIO(show_and_page_out, DRIVEN)
{
	struct region region = region_map(HOLD_BYTES), spare = region_map(PAGE);
	FILE *file = fopen("address", "we");

	EXPECT(file && fprintf(file, "%p", (void *)region.base) > 0 && fclose(file) == 0);
	for (size_t i = 0; i < region.bytes / sizeof(size_t); i++)
		((size_t *)(void *)region.base)[i] = i;

	pthread_t thread = begin_page_out(&region);

	/* An event, which cannot be applied while the agent holds pages. */
	scenario_raw = true;
	if (getenv("DISCARD"))
		call_madvise(spare, MADV_DONTNEED);
	scenario_pause();
	/* A write that the agent's stale copy must not undo. */
	for (size_t i = 0; i < region.bytes / sizeof(size_t); i++)
		((size_t *)(void *)region.base)[i]++;
	scenario_pause();
	EXPECT(pthread_join(thread, NULL) == 0);
	for (size_t i = 0; i < region.bytes / sizeof(size_t); i++)
		EXPECT(((size_t *)(void *)region.base)[i] == i + 1);
}

/* Makes the agent's next mremap() fail, and then maps what that may have left free. */
SCENARIO(split_during_page_out, DRIVEN)
{
	struct region region = region_fill(region_map(HOLD_BYTES));
	pthread_t thread = begin_page_out(&region);
	struct region fillers[64];

	scenario_raw = true;
	for (size_t offset = 0; offset < region.bytes; offset += 2 * PAGE)
		call_madvise(region_slice(region, offset, PAGE), MADV_DONTDUMP);
	scenario_pause();

	char *hole = NULL;
	FILE *file = fopen("address", "re");

	EXPECT(file && fscanf(file, "%p", (void **)&hole) == 1 && fclose(file) == 0);
	for (size_t i = 0; i < ARRAY_SIZE(fillers); i++)
		fillers[i] = region_fill(region_at(
			call_mmap(hole + i * PAGE, PAGE, READ_WRITE, ANONYMOUS, -1), PAGE));
	scenario_pause();
	EXPECT(pthread_join(thread, NULL) == 0);
	region_evict(region);
	region_check(region);
	for (size_t i = 0; i < ARRAY_SIZE(fillers); i++)
		region_check(fillers[i]);
}

/* At each cue, forks a child that rewrites the resident pages that it has inherited, and pauses. */
SCENARIO(child_rewrites_on_cue, DRIVEN)
{
	struct region region = region_fill(region_map(HOLD_BYTES));

	for (scenario_pause(); input_is_open(); scenario_pause()) {
		pid_t child = child_fork();

		if (child == 0) {
			region_fill(region);
			scenario_pause();
			_exit(0);
		}
		child_await(child);
	}
}

/* Pauses with memory that no method can page. */
SCENARIO(hold_a_large_stack, DRIVEN)
{
	struct region region = region_paged_out(REGION_BYTES);

	region_fill(region_at(mmap(NULL, OVERFLOW_BYTES, READ_WRITE, ANONYMOUS | MAP_STACK, -1, 0),
			      OVERFLOW_BYTES));
	scenario_pause();
	region_check(region);
}

/* Raises one event, says so, and raises thousands more. */
SCENARIO(discard_during_page_out, DRIVEN)
{
	struct region region = region_fill(region_map(HOLD_BYTES)), spare = region_map(PAGE);
	pthread_t thread = begin_page_out(&region);

	scenario_raw = true;
	call_madvise(spare, MADV_DONTNEED);
	scenario_say_paused();
	for (int i = 0; i < 4000; i++)
		call_madvise(spare, MADV_DONTNEED);
	EXPECT(pthread_join(thread, NULL) == 0);
	region_check(region);
}

/* The child checks the memory, while its parent says that it has forked, and ends. */
static void fork_during_page_out(void (*end)(int status))
{
	struct region region = region_fill(region_map(HOLD_BYTES));

	begin_page_out(&region);
	scenario_raw = true;
	if (call_fork() != 0) {
		scenario_say_paused();
		end(0);
	}
	region_check(region);
}

SCENARIO(fork_and_exit_during_page_out, DRIVEN)
{
	fork_during_page_out(exit);
}

SCENARIO(fork_and_quit_during_page_out, DRIVEN)
{
	fork_during_page_out(_exit);
}

SCENARIO(fork_and_quick_exit_during_page_out, DRIVEN)
{
	fork_during_page_out(quick_exit);
}

/* What a fortified program calls when the compiler cannot see the flags. */
int fortified_openat(int folder, const char *path, int flags) __asm__("__openat_2");
int fortified_openat64(int folder, const char *path, int flags) __asm__("__openat64_2");

/* Asks for direct I/O and keeps no descriptor. With remap, no page may leave after that. */
static void open_directly(int (*open_at)(int folder, const char *path, int flags))
{
	region_check(region_paged_out(REGION_BYTES));
	EXPECT_ERROR(open_at(AT_FDCWD, "absent", O_RDONLY | O_DIRECT) < 0, ENOENT);

	struct region region = region_fill(region_map(HOLD_BYTES));

	page_out(&region);
	EXPECT(region_resident_bytes(region) == region.bytes);
	region_check(region);
}

SCENARIO(open_directly_fortified, DRIVEN)
{
	open_directly(fortified_openat);
}

SCENARIO(open64_directly_fortified, DRIVEN)
{
	open_directly(fortified_openat64);
}

SCENARIO(hold_secret, DRIVEN)
{
	struct region region = region_fill(region_map(HOLD_BYTES));

	for (size_t offset = 0; offset < region.bytes; offset += PAGE)
		memcpy(region.base + offset, SECRET, sizeof(SECRET));
	region_evict(region);
	scenario_pause();
	for (size_t offset = 0; offset < region.bytes; offset += PAGE)
		EXPECT(strcmp(region.base + offset, SECRET) == 0);
}

/* Pauses before and after three generations have read all of its memory and paged it out again. */
SCENARIO(share_with_descendants, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);
	pid_t child = 0;
	int depth = 0;

	scenario_pause();
	while (depth < 3 && (child = child_fork()) == 0)
		depth++;
	if (child != 0)
		child_await(child);
	region_check(region);
	region_evict(region);
	if (depth > 0)
		_exit(0);
	scenario_pause();
}

/* Pauses with more memory than a small chip takes; then frees most of it and pages the rest. */
SCENARIO(overflow, DRIVEN)
{
	struct region region = region_fill(region_map(OVERFLOW_BYTES));

	region_check(region);
	scenario_pause();
	region_check(region);
	scenario_pause();
	region_unmap(region_slice(region, 0, region.bytes - REGION_BYTES));
	region_cycle(region_slice(region, region.bytes - REGION_BYTES, REGION_BYTES));
	scenario_pause();
}

/* Keeps rewriting a part of its memory until it is resumed, and then sleeps in its second pause. */
SCENARIO(hot_and_cold, DRIVEN)
{
	struct region cold = region_fill(region_map(COLD_BYTES));
	struct region hot = region_fill(region_map(HOT_BYTES));
	char newline;

	scenario_say_paused();
	while (poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 20) == 0) {
		region_check(hot);
		hot = region_fill(hot);
	}
	EXPECT(read(STDIN_FILENO, &newline, 1) == 1);
	scenario_pause();
	region_check(hot);
	region_check(cold);
}

/* Takes pages that compress to nearly nothing: half at once, and the rest slowly. */
SCENARIO(grow_slowly, DRIVEN)
{
	const struct region region = region_map(2 * COLD_BYTES);
	size_t used = 0;

	for (; used < COLD_BYTES; used += PAGE)
		memcpy(region.base + used, &used, sizeof(used));
	scenario_say_paused();
	for (; used < region.bytes && poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, 20) == 0;
	     used += PAGE)
		memcpy(region.base + used, &used, sizeof(used));
	for (size_t at = 0; at < used; at += PAGE)
		EXPECT(memcmp(region.base + at, &at, sizeof(at)) == 0);
}

/* Sleeps in its pause, beside a child that shares its memory. */
SCENARIO(sleeping_pair, DRIVEN)
{
	struct region shared = region_fill(region_map(COLD_BYTES));
	int ends[2];
	char byte;

	EXPECT(pipe(ends) == 0);

	pid_t child = call_fork();

	if (child == 0) {
		close(ends[1]);
		EXPECT(read(ends[0], &byte, 1) == 0);
		region_check(shared);
		_exit(0);
	}

	struct region own = region_fill(region_map(HOT_BYTES));

	scenario_pause();
	close(ends[1]);
	child_await(child);
	region_check(own);
	region_check(shared);
}

/* Pages, maps and forks, in two threads, from its pause until standard input ends. */
SCENARIO(churn, DRIVEN)
{
	struct region parts[8];
	struct pressure pressure;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		parts[i] = region_fill(region_map(REGION_BYTES / 16));
	pressure_start(&pressure);
	scenario_pause();
	do {
		struct region *part = &parts[scenario_random(ARRAY_SIZE(parts))];

		scenario_raw = scenario_random(2);
		pid_t child = call_fork();

		for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
			region_check(parts[i]);
		if (child == 0)
			_exit(0);
		/* With evict = remap, a raw mremap() is not safe. */
		scenario_raw = false;
		if (scenario_random(2)) {
			region_unmap(*part);
			*part = region_fill(region_map(part->bytes));
		} else {
			*part = region_moved(*part, call_mremap(*part, part->bytes,
								MREMAP_MAYMOVE | MREMAP_FIXED,
								region_map(part->bytes).base));
		}
		child_await(child);
	} while (input_is_open());
	pressure_stop(&pressure);
}
