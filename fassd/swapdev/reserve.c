#include "fassd/swapdev/reserve.h"

#include "common/log.h"
#include "common/thread.h"
#include "common/util.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/loan.h"
#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Longer than an erase, which is the most that a healthy engine waits for. */
#define TICK_US 10000

/* While the watermark is low, the engine is looked at this many times in a tick. */
#define GLANCES 10

/*
 * Being real-time has its price, so it ends this long after the last stall. Some NAND drivers poll
 * and would starve the board, and some kernels then refuse to enable the cpu controller.
 */
#define URGENT_NS UINT64_C(2000000000)

/*
 * Real-time priority can also be the cause of a stall. The kernel keeps a share of the processor
 * for ordinary threads, but none for a real-time one below another that spins. So after a stall of
 * this many ticks, the daemon does without for as long again as it would have had it.
 */
#define STARVED_TICKS 20

/* Meanwhile it is real-time for one tick in this many, in case only that opens the reserve. */
#define RETRY_TICKS 10

/* A thread spins in the kernel while its allocation waits. The engine must get past the others. */
#define ENGINE_PRIORITY 2
#define OTHERS_PRIORITY 1

/* The longest loan for others than the daemon. */
#define UNBLOCKING_TICKS 100

#define MAX_THREADS 16

/* Several times what snprintf() and a signal frame take. */
#define STACK_USE_BYTES 16384

struct reserve {
	pthread_t thread;
	bool is_running;
	struct loan loan;
	pid_t threads[MAX_THREADS];
	unsigned thread_count;
	bool is_urgent;
	uint64_t urgent_until_ns;
	uint64_t ordinary_until_ns;

	/* The engine's own. */
	uint64_t progress;

	atomic_uint last_job;
	_Atomic pid_t writer;
	atomic_bool is_writer_busy;
	atomic_uint writer_steps;

	_Atomic pid_t engine;
	atomic_uint job; /* 0 while the engine rests, and a new number whenever it has moved */
	_Atomic enum reserve_need need;
	atomic_bool is_asleep;
	atomic_bool is_to_end;
	sem_t alarm;
};

static void sound_alarm(struct reserve *reserve)
{
	if (atomic_exchange(&reserve->is_asleep, false))
		sem_post(&reserve->alarm);
}

/* 0 while there is no work to watch, and another number whenever that has moved. */
static unsigned current_job(const struct reserve *reserve)
{
	return reserve->job
		       ?: reserve->is_writer_busy ? ~(reserve->last_job + reserve->writer_steps)
						  : 0;
}

void reserve_forget_writer(struct reserve *reserve)
{
	reserve->is_writer_busy = false;
	reserve->writer = 0;
}

void reserve_note_writer(struct reserve *reserve, bool is_busy)
{
	if (!reserve->writer)
		reserve->writer = (pid_t)syscall(SYS_gettid);
	reserve->writer_steps++;
	reserve->is_writer_busy = is_busy;
	if (is_busy)
		sound_alarm(reserve);
}

void reserve_note(struct reserve *reserve, enum reserve_need need, uint64_t progress)
{
	if (!reserve->engine)
		reserve->engine = (pid_t)syscall(SYS_gettid);
	reserve->need = need;
	if (need == RESERVE_REST) {
		reserve->job = 0;
	} else if (!reserve->job || progress != reserve->progress) {
		reserve->progress = progress;
		reserve->job = reserve->last_job = reserve->last_job + 1 ?: 1;
		sound_alarm(reserve);
	}
}

/* Where real-time priority is refused, the loans do it all. */
static void set_urgency(struct reserve *reserve, bool is_urgent)
{
	if (is_urgent == reserve->is_urgent)
		return;
	reserve->is_urgent = is_urgent;
	for (unsigned at = 0; at < reserve->thread_count; at++) {
		pid_t thread = reserve->threads[at];
		int priority = thread == reserve->engine ? ENGINE_PRIORITY : OTHERS_PRIORITY;

		loan_set_priority(thread, is_urgent ? priority : 0, false);
	}
	const pid_t writer = reserve->writer;

	if (writer)
		loan_set_priority(writer, is_urgent ? OTHERS_PRIORITY : 0, false);
}

static void nudge_threads(const struct reserve *reserve)
{
	for (unsigned at = 0; at < reserve->thread_count; at++)
		syscall(SYS_tgkill, getpid(), reserve->threads[at], THREAD_NUDGE);
	if (reserve->writer)
		syscall(SYS_tgkill, getpid(), reserve->writer, THREAD_NUDGE);
}

static void sleep_until_there_is_work(struct reserve *reserve)
{
	reserve->is_asleep = true;
	/* If the engine has taken the flag, its alarm is on the way. */
	if (!current_job(reserve) || !atomic_exchange(&reserve->is_asleep, false))
		sem_wait(&reserve->alarm);
}

/* Returns when the engine has got past that job. */
static void relieve_stall(struct reserve *reserve, unsigned job)
{
	if (!reserve->urgent_until_ns)
		loan_outrank_all();
	for (unsigned ticks = 1; current_job(reserve) == job && !reserve->is_to_end; ticks++) {
		if (ticks >= STARVED_TICKS)
			reserve->ordinary_until_ns = clock_ns() + URGENT_NS;
		set_urgency(reserve,
			    clock_ns() >= reserve->ordinary_until_ns || ticks % RETRY_TICKS == 0);
		loan_deepen(&reserve->loan,
			    reserve->need == RESERVE_VITAL ? LOAN_DEEP_STEPS : LOAN_SHALLOW_STEPS);
		nudge_threads(reserve);
		for (unsigned glance = 0; glance < GLANCES && current_job(reserve) == job; glance++)
			usleep(TICK_US / GLANCES);
	}
	loan_repay(&reserve->loan);
	set_urgency(reserve, clock_ns() >= reserve->ordinary_until_ns);
	reserve->urgent_until_ns = clock_ns() + URGENT_NS;
}

/*
 * zram takes the reserve for its pages. Once half of that is gone, the kernel has all who need
 * memory wait for kswapd. If a small zone has memory that they may not use, kswapd finds nothing
 * to do, and nobody ever calls the OOM killer. With a lower watermark they go on. The engine's
 * beat brings us here.
 */
static void unblock_reclaim(struct reserve *reserve)
{
	for (unsigned ticks = 0; ticks < UNBLOCKING_TICKS && !current_job(reserve) &&
				 loan_look(&reserve->loan) < LOAN_SPENT_EIGHTHS;
	     ticks++) {
		usleep(TICK_US);
		loan_deepen(&reserve->loan, LOAN_DEEP_STEPS);
	}
	loan_repay(&reserve->loan);
}

static void calm_down(struct reserve *reserve)
{
	reserve->urgent_until_ns = 0;
	set_urgency(reserve, false);
	loan_set_priority(0, 0, false);
}

/* This thread must make no page fault, even where memory is locked only as it is touched. */
__attribute__((noinline)) static void touch_stack(void)
{
	char stack[STACK_USE_BYTES];

	explicit_bzero(stack, sizeof(stack));
}

static void *run(void *argument)
{
	struct reserve *reserve = argument;

	touch_stack();
	if (reserve->urgent_until_ns) {
		loan_outrank_all();
		set_urgency(reserve, true);
	}
	while (!reserve->is_to_end) {
		if (!current_job(reserve) && !reserve->urgent_until_ns)
			sleep_until_there_is_work(reserve);

		unsigned job = current_job(reserve);
		const bool was_spent = loan_look(&reserve->loan) < LOAN_SPENT_EIGHTHS;

		usleep(TICK_US);
		if (job && current_job(reserve) == job)
			relieve_stall(reserve, job);
		else if (was_spent && !current_job(reserve) &&
			 loan_look(&reserve->loan) < LOAN_SPENT_EIGHTHS)
			unblock_reclaim(reserve);
		else if (reserve->urgent_until_ns && clock_ns() >= reserve->urgent_until_ns)
			calm_down(reserve);
	}
	calm_down(reserve);
	return NULL;
}

struct reserve *reserve_new(_Atomic uint32_t owed_kib[2])
{
	struct reserve *reserve = calloc(1, sizeof(*reserve));

	if (!reserve)
		return NULL;
	sem_init(&reserve->alarm, 0, 0);
	if (!loan_open(&reserve->loan, owed_kib, LOAN_FOR_DAEMON))
		log_warning("cannot write " LOAN_WATERMARK
			    " (%s), so a real-time program that pages "
			    "can hang the machine; let fassd write it",
			    strerror(errno));
	return reserve;
}

static bool note_thread(void *context, int thread)
{
	struct reserve *reserve = context;

	reserve->threads[reserve->thread_count++] = thread;
	return reserve->thread_count < MAX_THREADS;
}

int reserve_start(struct reserve *reserve, bool is_urgent)
{
	reserve->urgent_until_ns = is_urgent ? clock_ns() + URGENT_NS : 0;
	textfile_each_number("/proc/self/task", note_thread, reserve);

	int status = thread_start("fass-reserve", run, reserve, &reserve->thread);

	reserve->is_running = status == 0;
	return status;
}

void reserve_free(struct reserve *reserve)
{
	if (!reserve)
		return;
	reserve->is_to_end = true;
	sem_post(&reserve->alarm);
	if (reserve->is_running)
		pthread_join(reserve->thread, NULL);
	loan_close(&reserve->loan);
	free(reserve);
}
