/* Threads and signals. */
#include "tests/system/scenario/crowd.h"
#include "tests/system/scenario/pressure.h"

#include <signal.h>
#include <sys/syscall.h>
#include <sys/time.h>

#define COUNTS_EACH 300
#define PAGE_OUTS 50
#define SIGNALS 60

static struct region shared;

static atomic_uint *counter(size_t page)
{
	return (void *)(shared.base + page * PAGE);
}

/* Every thread takes the same walk, so they meet on pages that are leaving and arriving. */
static size_t page_of_step(size_t step)
{
	return step * step / 3 % (shared.bytes / PAGE);
}

static void count(size_t index)
{
	for (size_t step = 0; step < COUNTS_EACH; step++) {
		counter(page_of_step(step))[0]++;
		counter(0)[1 + index]++;
	}
}

SCENARIO(threads_lose_no_update, RACY)
{
	struct pressure pressure;

	shared = region_map(REGION_BYTES);
	pressure_start(&pressure);
	crowd_run(count);
	pressure_stop(&pressure);
	region_evict(shared);
	for (size_t step = 0; step < COUNTS_EACH; step++)
		counter(page_of_step(step))[0] -= CROWD_SIZE;
	for (size_t i = 0; i < CROWD_SIZE; i++)
		counter(0)[1 + i] -= COUNTS_EACH;
	region_check(shared);
}

static atomic_int page_outs;

static void *page_out_again_and_again(void *unused)
{
	for (; page_outs < PAGE_OUTS; page_outs++)
		EXPECT(madvise(shared.base, shared.bytes, MADV_PAGEOUT) == 0);
	return unused;
}

/* The page is taken in the middle of a run of writes. */
SCENARIO(busy_page_loses_no_update, RACY)
{
	struct region other = region_paged_out(REGION_BYTES);
	unsigned written = 0;
	pthread_t thread;

	shared = region_map(PAGE);
	EXPECT(pthread_create(&thread, NULL, page_out_again_and_again, NULL) == 0);
	while (page_outs < PAGE_OUTS) {
		for (int i = 0; i < 1000; i++)
			EXPECT(counter(0)[0]++ == written++);
		sched_yield();
	}
	EXPECT(pthread_join(thread, NULL) == 0 && counter(0)[0] == written);
	region_check(other);
}

static void check_shared(size_t index)
{
	(void)index;
	region_check(shared);
}

SCENARIO(threads_fault_on_the_same_pages, RACY)
{
	shared = region_paged_out(REGION_BYTES);
	crowd_run(check_shared);
}

static __thread uint64_t thread_words[2048];

static void *use_stack(void *unused)
{
	uint64_t words[8192];
	struct region local = region_fill(region_at(words, sizeof(words)));
	struct region own = region_fill(region_at(thread_words, sizeof(thread_words)));

	region_cycle(shared);
	region_check(local);
	region_check(own);
	return unused;
}

SCENARIO(thread_runs_on_a_managed_stack, 0)
{
	struct region stack = region_paged_out(REGION_BYTES);
	pthread_attr_t attributes;
	pthread_t thread;

	shared = region_map(REGION_BYTES);
	EXPECT(pthread_attr_init(&attributes) == 0);
	EXPECT(pthread_attr_setstack(&attributes, stack.base, stack.bytes) == 0);
	EXPECT(pthread_create(&thread, &attributes, use_stack, NULL) == 0);
	EXPECT(pthread_join(thread, NULL) == 0);
}

static void *exit_unawares(void *gate)
{
	char byte;

	/* Nothing between these two calls touches the thread's descriptor. */
	syscall(SYS_read, *(int *)gate, &byte, 1);
	syscall(SYS_exit, 0);
	return NULL;
}

/* The kernel reports a thread's end in its descriptor, on its stack, and waits for no page. */
SCENARIO(thread_on_a_managed_stack_is_joined, 0)
{
	struct region stack = region_map(REGION_BYTES / 8);
	pthread_attr_t attributes;
	pthread_t thread;
	int gate[2];

	EXPECT(pipe(gate) == 0 && pthread_attr_init(&attributes) == 0);
	EXPECT(pthread_attr_setstack(&attributes, stack.base, stack.bytes) == 0);
	EXPECT(pthread_create(&thread, &attributes, exit_unawares, gate) == 0);
	region_cycle(region_map(REGION_BYTES));
	EXPECT(close(gate[1]) == 0);
	region_squeeze();
	EXPECT(pthread_join(thread, NULL) == 0);
}

static void *map_with_cancellation_pending(void *reached)
{
	EXPECT(pthread_cancel(pthread_self()) == 0);
	region_unmap(region_fill(region_map(REGION_BYTES)));
	*(bool *)reached = true;
	pthread_testcancel();
	return NULL;
}

/* The memory calls are no cancellation points, whatever FASS does inside them. */
SCENARIO(cancelled_thread_finishes_its_calls, 0)
{
	bool reached = false;
	pthread_t thread;
	void *result;

	EXPECT(pthread_create(&thread, NULL, map_with_cancellation_pending, &reached) == 0);
	EXPECT(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED && reached);
	region_cycle(region_map(REGION_BYTES));
}

static volatile sig_atomic_t handled;

static void check_in_handler(int signal)
{
	(void)signal;
	region_check(shared);
	handled++;
}

SCENARIO(handler_faults_on_an_alternate_stack, 0)
{
	struct region stack = region_paged_out(REGION_BYTES / 8);
	struct sigaction action = {.sa_handler = check_in_handler, .sa_flags = SA_ONSTACK};

	shared = region_paged_out(REGION_BYTES);
	EXPECT(sigaltstack(&(stack_t){.ss_sp = stack.base, .ss_size = stack.bytes}, NULL) == 0);
	EXPECT(sigaction(SIGUSR1, &action, NULL) == 0);
	EXPECT(raise(SIGUSR1) == 0 && handled == 1);
	EXPECT(!region_matches(stack));
}

static void arm_timer(void)
{
	struct itimerval soon = {.it_value.tv_usec = 50 + (suseconds_t)scenario_random(500)};

	EXPECT(setitimer(ITIMER_REAL, &soon, NULL) == 0);
}

static void fault_and_map_in_handler(int signal)
{
	int error = errno;

	(void)signal;
	region_check(region_slice(shared, scenario_random(shared.bytes / PAGE) * PAGE, PAGE));
	region_unmap(region_fill(region_map(PAGE)));
	if (++handled < SIGNALS)
		arm_timer();
	errno = error;
}

/* Signals arrive in the middle of faults and of FASS's wrappers, and restart no call. */
SCENARIO(signals_interrupt_anything, RACY)
{
	shared = region_paged_out(REGION_BYTES);
	EXPECT(sigaction(SIGALRM, &(struct sigaction){.sa_handler = fault_and_map_in_handler},
			 NULL) == 0);
	arm_timer();
	while (handled < SIGNALS) {
		struct region region = region_fill(region_map(4 * PAGE));

		EXPECT(madvise(region.base, region.bytes, MADV_PAGEOUT) == 0);
		region_check(region);
		region_unmap(region);
	}
	region_check(shared);
}

/* The kernel gives a signal to any thread that does not block it; most would end the process. */
SCENARIO(agent_takes_no_signal, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	sigset_t all;

	sigfillset(&all);
	EXPECT(sigprocmask(SIG_BLOCK, &all, NULL) == 0);
	for (int signal = 1; signal <= SIGRTMAX; signal++) {
		if (signal == SIGKILL || signal == SIGSTOP || !sigismember(&all, signal))
			continue;
		EXPECT(kill(getpid(), signal) == 0);
		region_check(region_slice(region, (size_t)signal * PAGE, PAGE));
		EXPECT(sigtimedwait(&all, NULL, &(struct timespec){0}) == signal);
	}
	region_cycle(region);
}
