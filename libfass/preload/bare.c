#include "libfass/preload/bare.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/guard.h"
#include "libfass/preload/tls.h"
#include "libfass/signals.h"

#include <pthread.h>
#include <sched.h>

#ifdef __i386__
#include <asm/ldt.h>
#endif

#define STACK_BYTES ((size_t)(64 * KIB))

/* Covers libc's thread descriptor, and the bias that some processors' thread pointers have. */
#define TLS_SLACK_BYTES ((size_t)(64 * KIB))

/* Where libc keeps what pthread_self() returns on x86, in words from the thread pointer. */
#define SELF_WORD 2

/* CLONE_UNTRACED keeps a tracer that follows the program's threads from holding ours up. */
#define THREAD_FLAGS                                                                               \
	(CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |        \
	 CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID | CLONE_UNTRACED)

/* clone() under the name that nobody wraps. */
int libc_clone(int (*run)(void *), void *stack, int flags, void *argument, ...) __asm__("__clone");

/* The agent and the poller. Both are static, and stay listed after they have ended. */
static struct bare_thread *_Atomic known;

static int enter(void *thread)
{
	((struct bare_thread *)thread)->run();
	return 0;
}

#ifdef __i386__
/* Where libc keeps the kernel's entry point, in words from the thread pointer. */
#define SYSTEM_CALL_WORD 4

/* What CLONE_SETTLS takes. Here a thread pointer is the base of the segment that %gs selects. */
static void *describe_pointer(void **pointer)
{
	static struct user_desc segment;
	uint16_t selector;

	__asm__("mov %%gs, %0" : "=r"(selector));
	segment.entry_number = selector >> 3;
	sys(get_thread_area, &segment);
	pointer[SYSTEM_CALL_WORD] = ((void **)segment.base_addr)[SYSTEM_CALL_WORD];
	segment.base_addr = (uintptr_t)pointer;
	return &segment;
}
#else
static void *describe_pointer(void **pointer)
{
	return pointer;
}
#endif

static void free_memory(struct bare_thread *thread)
{
	sys(munmap, thread->memory, thread->bytes);
	thread->memory = NULL;
}

static void enlist(struct bare_thread *thread)
{
	for (const struct bare_thread *other = known; other; other = other->next)
		if (other == thread)
			return;
	thread->next = known;
	while (!atomic_compare_exchange_weak(&known, &thread->next, thread))
		;
}

bool bare_is_running(pid_t tid)
{
	for (const struct bare_thread *thread = known; thread; thread = thread->next)
		if (thread->live_tid == (uint32_t)tid)
			return guard_knows_process();
	return false;
}

bool bare_answer_signals(const struct bare_thread *thread, uint64_t signals)
{
	if (!tls_set_up((thread->bytes - STACK_BYTES) / 2))
		return false;
	signals_admit(signals);
	return true;
}

static int start(struct bare_thread *thread, void (*run)(void))
{
	/* errno lies at a fixed distance from the thread pointer, so that much room is needed. */
	uintptr_t self = (uintptr_t)pthread_self();
	uintptr_t slot = (uintptr_t)&errno;
	size_t needed = MAX(MAX(self, slot) - MIN(self, slot), tls_reach());
	size_t reach = ROUND_UP(needed, TLS_SLACK_BYTES) + TLS_SLACK_BYTES;
	sigset_t old;

	thread->run = run;
	thread->bytes = STACK_BYTES + 2 * reach;
	thread->memory = sys_map_private(thread->bytes);
	if (!thread->memory)
		return -errno;
	sys(madvise, thread->memory, thread->bytes, MADV_DONTFORK);

	void **pointer = (void **)(void *)(thread->memory + STACK_BYTES + reach);

	/* The x86 ABI reads the thread pointer from where it points. */
	pointer[0] = pointer[SELF_WORD] = pointer;
	signals_block_all(&old);
	thread->tid = libc_clone(enter, thread->memory + STACK_BYTES, THREAD_FLAGS, thread,
				 &thread->live_tid, describe_pointer(pointer), &thread->live_tid);

	int status = thread->tid > 0 ? 0 : -errno;

	signals_restore(&old);
	if (status < 0)
		free_memory(thread);
	return status;
}

int bare_start(struct bare_thread *thread, void (*run)(void))
{
	enlist(thread);
	return start(thread, run);
}

/*
 * unshare() counts a thread until the kernel has reaped it, a little after its end. The reaping
 * holds the signal lock, which rt_sigpending() waits for.
 */
static void await_reaping(struct bare_thread *thread)
{
	long pid = sys(getpid);
	sigset_t pending;

	while (sys(tgkill, pid, thread->tid, 0) == 0)
		futex_wait(&thread->live_tid, 0, 0);
	sys(rt_sigpending, &pending, KERNEL_SIGSET_BYTES);
}

void bare_join(struct bare_thread *thread)
{
	while (thread->live_tid)
		futex_wait(&thread->live_tid, (uint32_t)thread->tid, WAIT_FOR_EVER);
	if (!(guard_bans() & BAN_RESTART))
		await_reaping(thread);
	free_memory(thread);
}

static void do_nothing(void)
{
}

bool bare_can_start(void)
{
	int saved_errno = errno;
	struct bare_thread trial = {0};
	bool has_started = start(&trial, do_nothing) == 0;

	if (has_started)
		bare_join(&trial);
	errno = saved_errno;
	return has_started;
}
