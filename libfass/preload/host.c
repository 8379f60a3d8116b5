/*
 * The preload's agent is a bare thread that libc does not know of. Starting it takes no lock and
 * no malloc(), so any wrapper can. The program keeps libc's single-threaded fast paths, and ends
 * when its own last thread calls pthread_exit().
 */
#include "libfass/host.h"

#include "common/sys.h"
#include "common/util.h"
#include "libfass/lock.h"

#include <linux/capability.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>

#ifdef __i386__
#include <asm/ldt.h>
#endif

#define STACK_BYTES ((size_t)(64 * KIB))

/* Covers libc's thread descriptor, and the bias that some processors' thread pointers have. */
#define TLS_SLACK_BYTES ((size_t)(64 * KIB))

#define THREAD_FLAGS                                                                               \
	(CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |        \
	 CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID)

static struct {
	void (*run)(void);
	char *memory;
	size_t bytes;
	pid_t tid;
	_Atomic uint32_t live_tid; /* the kernel clears it when the thread ends */
} thread;

static int enter(void *unused)
{
	/* The agent needs no capability, and a program that drops its own could not drop these. */
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};

	(void)unused;
	sys(capset, &header, none);
	thread.run();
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

int host_start_thread(void (*run)(void))
{
	/* errno lies at a fixed distance from the thread pointer: leave room for the agent's. */
	uintptr_t self = (uintptr_t)pthread_self();
	uintptr_t slot = (uintptr_t)&errno;
	size_t reach =
		ROUND_UP(MAX(self, slot) - MIN(self, slot), TLS_SLACK_BYTES) + TLS_SLACK_BYTES;

	thread.run = run;
	thread.bytes = STACK_BYTES + 2 * reach;
	thread.memory = sys_map_private(thread.bytes);
	if (!thread.memory)
		return -errno;
	sys(madvise, thread.memory, thread.bytes, MADV_DONTFORK);

	void **pointer = (void **)(void *)(thread.memory + STACK_BYTES + reach);

	*pointer = pointer; /* the x86 ABI reads the thread pointer from where it points */
	thread.tid = clone(enter, thread.memory + STACK_BYTES, THREAD_FLAGS, NULL, &thread.live_tid,
			   describe_pointer(pointer), &thread.live_tid);
	if (thread.tid > 0)
		return 0;

	int status = -errno;

	sys(munmap, thread.memory, thread.bytes);
	return status;
}

void host_join_thread(void)
{
	sigset_t pending;

	while (thread.live_tid)
		futex_wait(&thread.live_tid, (uint32_t)thread.tid, WAIT_FOR_EVER);
	/*
	 * unshare() counts a thread until the kernel has reaped it, a little later. The reaping
	 * holds the signal lock, which sigpending() waits for.
	 */
	while (sys(tgkill, getpid(), thread.tid, 0) == 0)
		futex_wait(&thread.live_tid, 0, 0);
	sigpending(&pending);
	sys(munmap, thread.memory, thread.bytes);
}
