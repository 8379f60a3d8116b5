/* FASS must not use up what the kernel allows the program, nor stop paging at those limits. */
#include "common/uffd.h"
#include "tests/system/scenario/pressure.h"

#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#define SOME_USER 54321

static size_t count_mappings(void)
{
	FILE *file = fopen("/proc/self/maps", "re");
	size_t lines = 0;

	EXPECT(file);
	for (int byte; (byte = getc(file)) != EOF;)
		lines += byte == '\n';
	fclose(file);
	return lines;
}

/* Without FASS, the kernel merges all these blocks into one mapping. */
SCENARIO(large_blocks_take_few_mappings, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	const size_t count = 2400;

	for (size_t i = 0; i < count; i++)
		EXPECT(malloc((size_t)(132 * KIB))); // NOLINT(clang-analyzer-unix.Malloc)
	EXPECT(count_mappings() < count * 2 / 3);
	region_cycle(region);
}

static void drop_root(void)
{
	EXPECT(setgroups(1, &(gid_t){SOME_USER}) == 0);
	EXPECT(setgid(SOME_USER) == 0 && setuid(SOME_USER) == 0);
}

static void forbid(unsigned resource)
{
	EXPECT(setrlimit(resource, &(struct rlimit){0, 0}) == 0);
}

SCENARIO(drop_root_with_nothing_to_spare, ROOT)
{
	struct region region = region_paged_out(REGION_BYTES);

	forbid(RLIMIT_NPROC);
	forbid(RLIMIT_NOFILE);
	drop_root();
	region_cycle(region);
	/* This would like a new agent, and has to keep the old. */
	EXPECT(unshare(CLONE_FS) == 0);
	region_cycle(region_map(REGION_BYTES));
}

SCENARIO(new_agent_with_a_full_table, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 16}) == 0);
	while (dup(STDIN_FILENO) >= 0)
		;
	EXPECT(unshare(CLONE_FS) == 0);
	region_cycle(region);
}

/* Only the soft limit is reached, which the child can lift for a moment. */
SCENARIO(fork_with_a_full_table, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct rlimit limit;

	EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 32}) == 0);
	while (dup(STDIN_FILENO) >= 0)
		;
	pid_t child = child_fork();

	region_cycle(region);
	EXPECT(getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur == 16);
	if (child == 0)
		_exit(0);
	child_await(child);
}

SCENARIO(fork_without_descriptors, DRIVEN)
{
	struct region region = region_paged_out(REGION_BYTES);

	forbid(RLIMIT_NOFILE);
	pid_t child = child_fork();

	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

/* Pauses with memory that it has filled after it lost its agent for good. */
SCENARIO(lose_the_agent, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	EXPECT(unshare(CLONE_NEWPID) == 0 && unshare(CLONE_THREAD) == 0);
	region_check(region);
	region_fill(region_map(REGION_BYTES));
	scenario_pause();
}

/* As a just-in-time compiler keeps it. */
SCENARIO(writable_code_is_paged, 0)
{
	region_cycle(region_at(mmap(NULL, REGION_BYTES, READ_WRITE | PROT_EXEC, ANONYMOUS, -1, 0),
			       REGION_BYTES));
	region_cycle(region_map(REGION_BYTES));
}

SCENARIO(own_userfaultfd_gets_an_unused_range, 0)
{
	struct region paged = region_paged_out(REGION_BYTES), own = region_map(REGION_BYTES);
	struct region contents = region_fill(region_map(own.bytes));
	int uffd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
	struct uffdio_register range = {.range = {(uintptr_t)own.base, own.bytes},
					.mode = UFFDIO_REGISTER_MODE_MISSING};
	struct uffdio_copy copy = {
		.dst = (uintptr_t)own.base, .src = (uintptr_t)contents.base, .len = own.bytes};

	EXPECT(ioctl(uffd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) == 0);
	EXPECT(ioctl(uffd, UFFDIO_REGISTER, &range) == 0 && ioctl(uffd, UFFDIO_COPY, &copy) == 0);
	region_cycle(paged);
	region_check(region_moved(contents, own.base));
	EXPECT(region_resident_bytes(own) == own.bytes);
}

/* With remap, the agent's mremap() fails at this limit, after it has unmapped its destination. */
SCENARIO(address_space_runs_out_for_a_while, RACY)
{
	struct region region = region_fill(region_map(REGION_BYTES));
	struct rlimit old;

	EXPECT(getrlimit(RLIMIT_AS, &old) == 0);
	EXPECT(setrlimit(RLIMIT_AS, &(struct rlimit){0, old.rlim_max}) == 0);
	region_check(region);
	EXPECT(setrlimit(RLIMIT_AS, &old) == 0);
	region_cycle(region);
}
