/* Filters on system calls. */
#include "tests/system/scenario/region.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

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

static void filter(const unsigned *calls, size_t count, unsigned listed, unsigned other,
		   unsigned flags)
{
	struct sock_filter steps[MAX_CALLS + 3] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
	struct sock_fprog program = {.len = (unsigned short)(count + 3), .filter = steps};

	EXPECT(count <= MAX_CALLS);
	for (size_t i = 0; i < count; i++)
		steps[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i],
							    (uint8_t)(count - i), 0);
	steps[count + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, other);
	steps[count + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, listed);
	EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
	EXPECT(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program) == 0);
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

/* As in a container whose default profile forbids it. */
SCENARIO(exec_without_userfaultfd, DRIVEN)
{
	filter(CALLS(SYS_userfaultfd, SYS_ioctl), SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW, 0);
	EXPECT(execl(SELF, SELF, "fork_in_a_chain", "--plain", NULL) == 0);
}
