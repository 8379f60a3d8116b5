/* Filters on system calls. */
#include "common/sys.h"
#include "tests/system/scenario/pressure.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#define MAX_CALLS 64

#define CALLS_OF_32_BITS SYS_mmap2, SYS_fcntl64, SYS_statx
#if defined(__i386__)
#define CALLS_BY_PROCESSOR CALLS_OF_32_BITS, SYS_socketcall, SYS_get_thread_area
#elif defined(SYS_mmap2)
#define CALLS_BY_PROCESSOR CALLS_OF_32_BITS
#else
#define CALLS_BY_PROCESSOR SYS_mmap, SYS_fcntl, SYS_newfstatat, SYS_fstat
#endif

/* The lists of docs/compatibility.md. */
#define CALLS_OF_WRAPPERS                                                                          \
	SYS_getpid, SYS_gettid, SYS_rt_sigprocmask, SYS_futex, SYS_sendmsg, SYS_recvmsg,           \
		SYS_mincore, SYS_madvise, SYS_prlimit64, CALLS_BY_PROCESSOR
#define CALLS_OF_AGENT                                                                             \
	SYS_read, SYS_sendto, SYS_ioctl, SYS_mremap, SYS_mprotect, SYS_pkey_mprotect, SYS_munlock, \
		SYS_exit
#define CALLS_OF_CHILDREN                                                                          \
	SYS_socketpair, SYS_setsockopt, SYS_close, SYS_close_range, SYS_clone, SYS_capset,         \
		SYS_prctl, SYS_munmap

/* What the scenarios themselves call. */
#define OWN_CALLS SYS_munmap, SYS_write, SYS_clock_nanosleep, SYS_exit_group
#define OWN_CALLS_TO_FORK SYS_set_robust_list, SYS_wait4

#define CALLS(...) (const unsigned[]){__VA_ARGS__}, ARRAY_SIZE(((const unsigned[]){__VA_ARGS__}))

/* In the place of seccomp()'s flags. */
#define BY_PRCTL (~0U)

static long install(struct sock_filter *steps, size_t count, unsigned flags)
{
	struct sock_fprog program = {.len = (unsigned short)count, .filter = steps};

	EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
	if (flags == BY_PRCTL)
		return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
	return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
}

static void filter(const unsigned *calls, size_t count, unsigned listed, unsigned other,
		   unsigned flags)
{
	struct sock_filter steps[MAX_CALLS + 3] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};

	EXPECT(count <= MAX_CALLS);
	for (size_t i = 0; i < count; i++)
		steps[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i],
							    (uint8_t)(count - i), 0);
	steps[count + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, other);
	steps[count + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, listed);
	EXPECT(install(steps, count + 3, flags) == 0);
}

static void allow_only(const unsigned *calls, size_t count, unsigned flags)
{
	filter(calls, count, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS, flags);
}

SCENARIO(filter_on_one_thread, 0)
{
	allow_only(CALLS(OWN_CALLS, CALLS_OF_WRAPPERS), 0);
	region_cycle(region_map(REGION_BYTES));
}

SCENARIO(filter_on_all_threads, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	allow_only(CALLS(OWN_CALLS, CALLS_OF_WRAPPERS, CALLS_OF_AGENT), SECCOMP_FILTER_FLAG_TSYNC);
	region_cycle(region);
}

SCENARIO(filter_and_fork, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	allow_only(CALLS(OWN_CALLS, OWN_CALLS_TO_FORK, CALLS_OF_WRAPPERS, CALLS_OF_AGENT,
			 CALLS_OF_CHILDREN),
		   0);
	pid_t child = child_fork();

	region_cycle(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

/* A filter that knows nothing of FASS. region_fill() calls getpid(). */
#define BARE_CALLS SYS_write, SYS_exit_group, SYS_getpid, SYS_brk, SYS_MMAP, SYS_munmap

/* Passes every wrapper that would talk to the daemon. */
static void use_memory(void)
{
	struct region mapped = region_fill(region_map(REGION_BYTES));
	struct region block = region_fill(region_at(malloc(4 * REGION_BYTES), 4 * REGION_BYTES));
	pthread_mutexattr_t attributes;
	pthread_mutex_t mutex;

	for (int i = 0; i < 1000; i++)
		region_check(region_fill(region_at(malloc(1000), 1000)));
	EXPECT(pthread_mutexattr_init(&attributes) == 0);
	EXPECT(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST) == 0);
	EXPECT(pthread_mutex_init(&mutex, &attributes) == 0);
	region_check(block);
	free(block.base);
	region_check(mapped);
	region_unmap(mapped);
}

static void live_under_a_bare_filter(unsigned flags)
{
	struct region region = region_paged_out(REGION_BYTES);

	free(malloc(1)); /* libc's first calls getrandom() */
	allow_only(CALLS(BARE_CALLS, OWN_CALLS_TO_FORK, SYS_clone), flags);
	use_memory();
	pid_t child = child_fork();

	region_check(region);
	use_memory();
	if (child == 0)
		_exit(0);
	child_await(child);
}

SCENARIO(bare_filter_by_prctl, 0)
{
	live_under_a_bare_filter(BY_PRCTL);
}

SCENARIO(bare_filter_on_all_threads, 0)
{
	live_under_a_bare_filter(SECCOMP_FILTER_FLAG_TSYNC);
}

/* As sshd's child does it. */
SCENARIO(bare_filter_before_any_paging, 0)
{
	pid_t child = child_fork();

	if (child == 0) {
		free(malloc(1));
		allow_only(CALLS(BARE_CALLS), 0);
		use_memory();
		_exit(0);
	}
	child_await(child);
	region_cycle(region_map(REGION_BYTES));
}

/* It allows the wrappers' calls, but not those for a child's connection and agent. */
SCENARIO(filter_allows_less_than_a_child_needs, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	allow_only(CALLS(OWN_CALLS, OWN_CALLS_TO_FORK, SYS_clone, CALLS_OF_WRAPPERS), 0);
	pid_t child = child_fork();

	if (child == 0) {
		region_check(region);
		region_unmap(region_fill(region_map(REGION_BYTES)));
		_exit(0);
	}
	child_await(child);
	region_cycle(region);
}

static atomic_uint rounds;

static void *map_for_ever(void *unused)
{
	for (;; rounds++)
		region_unmap(region_fill(region_map(8 * PAGE)));
	return unused;
}

/* Another thread is inside a wrapper, and the agent at work, when the filter comes to cover them.
 */
SCENARIO(bare_filter_races_other_threads, RACY)
{
	struct region region = region_paged_out(REGION_BYTES);
	pthread_t thread;

	EXPECT(pthread_create(&thread, NULL, map_for_ever, NULL) == 0);
	while (rounds == 0)
		region_check(region_quarter(region, scenario_random(4)));
	allow_only(CALLS(BARE_CALLS), SECCOMP_FILTER_FLAG_TSYNC);
	for (unsigned until = rounds + 3; rounds < until;)
		region_check(region);
}

/* Either way out ends the calling thread alone, which must end the process. */
SCENARIO(strict_mode_and_killed_threads_end_the_process, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	pid_t child = child_fork();

	if (child == 0) {
		EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
		region_check(region);
		syscall(SYS_exit, 0);
	}
	child_await(child);
	if ((child = child_fork()) == 0) {
		filter(CALLS(SYS_getppid), SECCOMP_RET_KILL_THREAD, SECCOMP_RET_ALLOW, 0);
		_exit(getppid() != 0);
	}
	EXPECT(child_await_signal(child) == SIGSYS);
}

/* FASS has no connection, and no way to get it back, when its agent has to end. */
SCENARIO(strict_mode_without_descriptors, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	closefrom(STDERR_FILENO + 1);
	EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
	EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
	region_check(region);
	scenario_done();
	syscall(SYS_exit, 0);
}

SCENARIO(thread_is_killed_for_an_argument, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getpgid, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[0])),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_THREAD),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	pid_t child = child_fork();

	if (child == 0)
		_exit(install(steps, ARRAY_SIZE(steps), 0) == 0 && getpgid(0));
	EXPECT(child_await_signal(child) == SIGSYS);
	region_check(region);
}

SCENARIO(refused_filter_changes_nothing, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct sock_filter endless = BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0);

	EXPECT_ERROR(install(&endless, 1, 0) < 0, EINVAL);
	EXPECT_ERROR(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL) < 0, EFAULT);
	region_cycle(region);
	region_cycle(region_map(REGION_BYTES));
}

static _Noreturn void become(const char *scenario, bool is_plain)
{
	execl(SELF, SELF, scenario, is_plain ? "--plain" : NULL, NULL);
	scenario_fail("cannot exec");
}

SCENARIO(exec_under_a_harmless_filter, 0)
{
	filter(CALLS(SYS_reboot), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW, 0);
	region_cycle(region_map(REGION_BYTES));
	become("map_and_page", scenario_plain);
}

/* The new program must not even try to connect. */
SCENARIO(exec_without_sockets, DRIVEN)
{
	filter(CALLS(SYS_socket, SYS_sendmsg, SYS_madvise, SYS_gettid), SECCOMP_RET_KILL_PROCESS,
	       SECCOMP_RET_ALLOW, 0);
	become("fork_in_a_chain", true);
}

/* Without this variable, a filter is taken for one that the operator has chosen. */
static void pose_as_operator(void)
{
	EXPECT(unsetenv("FASS_FILTERS") == 0);
}

/* As in a container whose default profile forbids it. */
SCENARIO(exec_without_userfaultfd, DRIVEN)
{
	pose_as_operator();
	filter(CALLS(SYS_userfaultfd, SYS_ioctl), SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW, 0);
	become("fork_in_a_chain", true);
}

/* Where caches alias, a shared mapping at a fixed address fails unless that is well aligned. */
SCENARIO(exec_with_aliasing_caches, 0)
{
	const unsigned low_half = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0;
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_MMAP, 0, 4),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
			 offsetof(struct seccomp_data, args[3]) + low_half),
		BPF_STMT(BPF_ALU | BPF_AND | BPF_K, MAP_SHARED | MAP_FIXED),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MAP_SHARED | MAP_FIXED, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	pose_as_operator();
	EXPECT(install(steps, ARRAY_SIZE(steps), 0) == 0);
	become("deep_bound_library_grows_the_heap", scenario_plain);
}

/* Pauses under a filter that has cost it its agent. */
SCENARIO(hold_under_a_bare_filter, DRIVEN)
{
	struct region region = region_paged_out(HOLD_BYTES);

	allow_only(CALLS(BARE_CALLS, SYS_read), 0);
	region_check(region);
	scenario_pause();
}
