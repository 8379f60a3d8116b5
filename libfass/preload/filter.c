#include "libfass/preload/filter.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/guard.h"

#include <linux/audit.h>
#include <linux/seccomp.h>

#define BY_BYTE_ORDER(big, little) (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? (big) : (little))

#if defined(__x86_64__) && defined(__LP64__)
#define OWN_ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__i386__)
#define OWN_ARCHITECTURE AUDIT_ARCH_I386
#elif defined(__aarch64__)
#define OWN_ARCHITECTURE AUDIT_ARCH_AARCH64
#elif defined(__arm__)
#define OWN_ARCHITECTURE AUDIT_ARCH_ARM
#elif defined(__mips__) && _MIPS_SIM == _ABIO32
#define OWN_ARCHITECTURE BY_BYTE_ORDER(AUDIT_ARCH_MIPS, AUDIT_ARCH_MIPSEL)
#elif defined(__powerpc64__)
#define OWN_ARCHITECTURE BY_BYTE_ORDER(AUDIT_ARCH_PPC64, AUDIT_ARCH_PPC64LE)
#else
#define OWN_ARCHITECTURE 0 /* unknown: a filter that asks may forbid anything */
#endif

/* Not one of seccomp's actions: the answer depends on the arguments, or the filter is invalid. */
#define UNKNOWN UINT32_MAX

/* The numbers of the system calls start at 0, or at a multiple of 1000 on MIPS. */
#define FIRST_CALL (SYS_read / 1000 * 1000)
#define CALL_COUNT 512

/* The lists of docs/compatibility.md. Each ends with -1. */
static const long wrapper_calls[] = {
	SYS_getpid,  SYS_gettid,  SYS_rt_sigprocmask, SYS_futex,  SYS_sendmsg,
	SYS_recvmsg, SYS_mincore, SYS_madvise,	      SYS_munmap, SYS_prlimit64,
	SYS_MMAP,    SYS_FCNTL,	  SYS_STAT,	      -1,
};
static const long agent_calls[] = {
	SYS_read,	   SYS_sendto,	SYS_ioctl, SYS_mremap, SYS_mprotect,
	SYS_pkey_mprotect, SYS_munlock, SYS_exit,  -1,
};
static const long child_calls[] = {
#ifdef __i386__
	SYS_get_thread_area,
#endif
	SYS_socketpair,	     SYS_setsockopt, SYS_close, SYS_close_range, SYS_clone, SYS_capset,
	SYS_prctl,	     SYS_write,	     -1,
};
static const long restart_calls[] = {SYS_tgkill, SYS_rt_sigpending, -1};
static const long reconnect_calls[] = {
	SYS_socket,	 SYS_connect, SYS_setsockopt, SYS_bind,
	SYS_getsockname, SYS_close,   SYS_munlock,    -1,
};
static const long start_calls[] = {SYS_getrandom, SYS_openat, SYS_userfaultfd, -1};

/* The program's own calls after which the agent has to start again. */
static const long calls_that_restart[] = {
#ifdef SYS_setuid32
	SYS_setuid32,
	SYS_setgid32,
	SYS_setreuid32,
	SYS_setregid32,
	SYS_setresuid32,
	SYS_setresgid32,
	SYS_setgroups32,
#endif
	SYS_setuid,
	SYS_setgid,
	SYS_setreuid,
	SYS_setregid,
	SYS_setresuid,
	SYS_setresgid,
	SYS_setgroups,
	SYS_unshare,
	SYS_setns,
	SYS_mlockall,
	-1,
};

static bool load(const struct sock_filter *step, long call, uint32_t *value)
{
	if (step->k == offsetof(struct seccomp_data, nr)) {
		*value = (uint32_t)call;
		return true;
	}
	*value = OWN_ARCHITECTURE;
	return step->k == offsetof(struct seccomp_data, arch) && *value != 0;
}

/* For a step that we cannot follow: whether any way on from there kills the thread. */
static uint32_t worst_from(const struct sock_fprog *filter, uint64_t first)
{
	bool is_reached[BPF_MAXINSNS] = {false};
	uint64_t end = MIN(filter->len, BPF_MAXINSNS);

	for (uint64_t at = first; at < end; at++) {
		const struct sock_filter *step = &filter->filter[at];
		uint64_t skips[] = {0, 0};

		if (at != first && !is_reached[at])
			continue;
		if (BPF_CLASS(step->code) == BPF_RET) {
			if (step->code != (BPF_RET | BPF_K) ||
			    (step->k & SECCOMP_RET_ACTION_FULL) == SECCOMP_RET_KILL_THREAD)
				return SECCOMP_RET_KILL_THREAD;
			continue;
		}
		if (BPF_CLASS(step->code) == BPF_JMP) {
			skips[0] = BPF_OP(step->code) == BPF_JA ? step->k : step->jt;
			skips[1] = BPF_OP(step->code) == BPF_JA ? step->k : step->jf;
		}
		for (size_t way = 0; way < ARRAY_SIZE(skips); way++)
			if (at + 1 + skips[way] < end)
				is_reached[at + 1 + skips[way]] = true;
	}
	return UNKNOWN;
}

/* Knows the steps that filters use on a call's number. They only jump forward, so this ends. */
static uint32_t action_for(const struct sock_fprog *filter, long call)
{
	uint32_t value = 0;

	for (uint64_t at = 0; at < filter->len; at++) {
		const struct sock_filter *step = &filter->filter[at];

		switch (step->code) {
		case BPF_LD | BPF_W | BPF_ABS:
			if (!load(step, call, &value))
				return worst_from(filter, at);
			break;
		case BPF_ALU | BPF_AND | BPF_K:
			value &= step->k;
			break;
		case BPF_JMP | BPF_JA:
			at += step->k;
			break;
		case BPF_JMP | BPF_JEQ | BPF_K:
			at += value == step->k ? step->jt : step->jf;
			break;
		case BPF_JMP | BPF_JGT | BPF_K:
			at += value > step->k ? step->jt : step->jf;
			break;
		case BPF_JMP | BPF_JGE | BPF_K:
			at += value >= step->k ? step->jt : step->jf;
			break;
		case BPF_JMP | BPF_JSET | BPF_K:
			at += value & step->k ? step->jt : step->jf;
			break;
		case BPF_RET | BPF_K:
			return step->k & SECCOMP_RET_ACTION_FULL;
		default:
			return worst_from(filter, at);
		}
	}
	return UNKNOWN;
}

bool filter_allows(const struct sock_fprog *filter, long call)
{
	uint32_t action = action_for(filter, call);

	return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
}

static bool allows_all(const struct sock_fprog *filter, const long *calls)
{
	for (; *calls >= 0; calls++)
		if (!filter_allows(filter, *calls))
			return false;
	return true;
}

static bool forbids_all(const struct sock_fprog *filter, const long *calls)
{
	for (; *calls >= 0; calls++) {
		uint32_t action = action_for(filter, *calls);

		if (action != SECCOMP_RET_KILL_PROCESS && action != SECCOMP_RET_TRAP &&
		    action != SECCOMP_RET_ERRNO)
			return false;
	}
	return true;
}

/* Killing a program's only thread is meant to end the program, but the agent would live on. */
static bool kills_threads(const struct sock_fprog *filter)
{
	for (long call = FIRST_CALL; call < FIRST_CALL + CALL_COUNT; call++)
		if (action_for(filter, call) == SECCOMP_RET_KILL_THREAD)
			return true;
	return false;
}

unsigned filter_bans(const struct sock_fprog *filter, bool covers_all_threads)
{
	bool allows_agent = allows_all(filter, agent_calls);
	unsigned bans = BAN_EXTRAS;

	if (!allows_agent || !allows_all(filter, child_calls))
		bans |= BAN_CHILDREN | BAN_RESTART;
	if (!allows_all(filter, restart_calls))
		bans |= BAN_RESTART;
	if (!allows_all(filter, reconnect_calls) || !filter_allows(filter, SYS_socketpair))
		bans |= BAN_RECONNECT;
	if (!allows_all(filter, wrapper_calls) || (covers_all_threads && !allows_agent) ||
	    ((bans & BAN_RESTART) && !forbids_all(filter, calls_that_restart)) ||
	    kills_threads(filter))
		bans |= BAN_ALL;
	return bans;
}

bool filter_allows_start(const struct sock_fprog *filter)
{
	return filter_bans(filter, true) == BAN_EXTRAS && allows_all(filter, start_calls);
}
