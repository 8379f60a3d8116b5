/* fork, exec and the ways in which a process ends. */
#include "tests/system/scenario/calls.h"
#include "tests/system/scenario/pressure.h"

#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

/* Returns once every process that inherited the pipe's writing end has closed it. */
static void await_close(const int ends[2])
{
	char byte;

	EXPECT(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0);
}

SCENARIO(fork_and_write_on_both_sides, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	int written[2];

	region_check(region_quarter(region, 0));
	EXPECT(pipe(written) == 0);
	pid_t child = call_fork();

	if (child == 0) {
		await_close(written);
		call_cycle(region);
		_exit(0);
	}
	struct region half = region_cycle(region_slice(region, 0, region.bytes / 2));

	close(written[1]);
	child_await(child);
	region_check(half);
	region_check(region_slice(region, half.bytes, half.bytes));
}

/* The kernel refuses to move a page that a fork once shared, until it is written. */
SCENARIO(fork_leaves_resident_pages_evictable, ALSO_RAW)
{
	struct region region = region_fill(region_map(REGION_BYTES));
	pid_t child = call_fork();

	if (child == 0)
		_exit(0);
	child_await(child);
	region_evict(region);
	region_check(region);
}

SCENARIO(fork_in_a_chain, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES), parts[6];
	size_t depth = 0, bytes = ROUND_DOWN(region.bytes / ARRAY_SIZE(parts), PAGE);
	pid_t child = 0;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		parts[i] = region_slice(region, i * bytes, bytes);
	while (depth < ARRAY_SIZE(parts) && (child = call_fork()) == 0) {
		parts[depth] = call_cycle(parts[depth]);
		depth++;
	}
	if (child != 0)
		child_await(child);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		region_check(parts[i]);
	if (depth > 0)
		_exit(0);
}

/* No generation calls anything that FASS could notice. */
SCENARIO(fork_in_a_silent_chain, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	for (int depth = 0; depth < 20; depth++)
		if (call_fork() != 0)
			_exit(0);
	region_check(region);
}

SCENARIO(parent_exits_first, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	int alive[2];

	EXPECT(pipe(alive) == 0);
	if (call_fork() != 0)
		_exit(0);
	await_close(alive);
	call_cycle(region);
}

SCENARIO(daemonise, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(daemon(0, 1) == 0);
	if (child_fork() != 0)
		_exit(0);
	/* Out of the test's process group, nothing else would end it after a failure. */
	alarm(600);
	region_cycle(region);
}

SCENARIO(fork_before_any_paging, ALSO_RAW)
{
	pid_t child = call_fork();

	if (child == 0) {
		region_cycle(region_map(REGION_BYTES));
		_exit(0);
	}
	region_cycle(region_map(REGION_BYTES));
	child_await(child);
}

static int cycle_and_return(void *region)
{
	region_cycle(region_map(REGION_BYTES));
	region_check(*(struct region *)region);
	return 0;
}

/* libc ends this child as it would a thread, which leaves any other thread of it running. */
SCENARIO(cloned_process_returns, 0)
{
	static _Alignas(16) char stack[256 * KIB];
	struct region region = region_paged_out(REGION_BYTES);

	child_await(clone(cycle_and_return, stack + sizeof(stack), SIGCHLD, &region));
}

/* The kernel reports this fork before it finds that it cannot store the descriptor. */
SCENARIO(fork_fails, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT_ERROR(call_raw(SYS_clone, (long)(CLONE_PIDFD | SIGCHLD), 0L, 8L, 0L, 0L) < 0,
		     EFAULT);
	EXPECT_ERROR(wait(NULL) < 0, ECHILD);
	region_cycle(region);
}

SCENARIO(vfork_shares_memory, 0)
{
	static struct region region;

	region = region_paged_out(REGION_BYTES);
	// NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
	pid_t child = vfork();

	if (child == 0) {
		region_check(region);
		region = region_fill(region);
		/* As language runtimes do before exec. It must not affect the parent. */
		closefrom(STDERR_FILENO + 1);
		execl("/bin/true", "true", NULL);
		_exit(1);
	}
	// NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
	child_await(child);
	region_cycle(region);
	region_cycle(region_map(REGION_BYTES));
}

SCENARIO(spawn_with_arguments_that_are_out, 0)
{
	struct region region = region_paged_out(REGION_BYTES), text = region_map(PAGE);
	char *argv[] = {"sh", "-c", text.base, NULL};
	pid_t child;
	int status;

	memcpy(text.base, "exit 42", sizeof("exit 42"));
	region_evict(text);
	EXPECT(posix_spawn(&child, "/bin/sh", NULL, NULL, argv, environ) == 0);
	EXPECT(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 42);
	region_evict(text);
	status = system(text.base); // NOLINT(cert-env33-c)
	EXPECT(WEXITSTATUS(status) == 42);
	region_cycle(region);
}

SCENARIO(exec_while_paging, RACY)
{
	struct pressure pressure;
	struct region region = region_paged_out(REGION_BYTES);

	pressure_start(&pressure);
	EXPECT_ERROR(execl("/no/such/program", "none", NULL) < 0, ENOENT);
	region_check(region);
	EXPECT(execl(SELF, SELF, "map_and_page", scenario_plain ? "--plain" : NULL, NULL) == 0);
}

SCENARIO(exit_while_paging, RACY)
{
	static struct pressure pressure;

	pressure_start(&pressure);
	usleep((useconds_t)scenario_random(5000));
}

static _Noreturn void rewrite_for_ever(struct region region)
{
	for (;;) {
		region_check(region);
		region = region_fill(region);
	}
}

/* The child is stopped or killed in the middle of paging, and the parent must get on. */
static void interrupt_children(int signal)
{
	struct region region = region_paged_out(REGION_BYTES);

	for (size_t i = 0; i < 4; i++) {
		pid_t child = child_fork();

		if (child == 0)
			rewrite_for_ever(region);
		usleep((useconds_t)scenario_random(10000));
		EXPECT(kill(child, signal) == 0);
		region_check(region);
		EXPECT(kill(child, SIGCONT) == 0);
		region_check(region_quarter(region, i));
		EXPECT(kill(child, SIGKILL) == 0 && child_await_signal(child) == SIGKILL);
	}
	region_cycle(region);
}

SCENARIO(stopped_process_stalls_nobody, RACY)
{
	interrupt_children(SIGSTOP);
}

SCENARIO(killed_at_any_moment, RACY)
{
	interrupt_children(SIGKILL);
}

static pthread_t main_thread;

static void *outlive_main(void *region)
{
	EXPECT(pthread_join(main_thread, NULL) == 0);
	region_cycle(*(struct region *)region);
	region_cycle(region_map(REGION_BYTES));
	pthread_exit(NULL);
}

/* The process must end as exit(0) does, although the agent is still there. */
SCENARIO(last_thread_exits, 0)
{
	static struct region region;
	pthread_t thread;

	region = region_paged_out(REGION_BYTES);
	main_thread = pthread_self();
	EXPECT(atexit(scenario_done) == 0);
	EXPECT(pthread_create(&thread, NULL, outlive_main, &region) == 0);
	pthread_exit(NULL);
}

SCENARIO(only_thread_exits, 0)
{
	region_paged_out(REGION_BYTES);
	EXPECT(atexit(scenario_done) == 0);
	pthread_exit(NULL);
}
