#include "fassd/swapdev/reserve.h"

#include "common/log.h"
#include "common/thread.h"
#include "common/util.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define WATERMARK "/proc/sys/vm/min_free_kbytes"

/* Longer than an erase, which is the most that a healthy engine waits for. */
#define TICK_US 10000

/* While the watermark is low, the engine is looked at this many times in a tick. */
#define GLANCES 10

/*
 * The watermark falls by eighths. The last quarter stays for the NBD driver, which drops the
 * connection if it finds no memory. A program that is not waiting for us could take what is lent,
 * so the deeper half of the loan is only for when reclaim is.
 */
#define STEP_SHARE 8
#define CHIP_STEPS 3U
#define VITAL_STEPS 6U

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

/* The watching thread's share of the processor in urgent times. It uses about a twentieth. */
#define WATCH_RUNTIME_NS 500000
#define WATCH_PERIOD_NS 1000000

#define MAX_THREADS 16

/* Several times what snprintf() and a signal frame take. */
#define STACK_USE_BYTES 16384

struct reserve {
	pthread_t thread;
	bool is_running;
	int watermark_fd;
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

/* The kernel's struct sched_attr, which only the newest libcs have. */
struct schedule {
	uint32_t size;
	uint32_t policy;
	uint64_t flags;
	int32_t nice;
	uint32_t priority;
	uint64_t runtime_ns;
	uint64_t deadline_ns;
	uint64_t period_ns;
};

/* Unlike sched_setattr(), this keeps the nice value. musl's own function only fails. */
static void set_priority(pid_t thread, int priority)
{
	syscall(SYS_sched_setscheduler, thread,
		(priority ? SCHED_RR : SCHED_OTHER) | SCHED_RESET_ON_FORK, &priority);
}

/* No program may prolong a loan, and only a deadline outranks every real-time priority. */
static void outrank_all(void)
{
	const struct schedule deadline = {.size = sizeof(deadline),
					  .policy = SCHED_DEADLINE,
					  .runtime_ns = WATCH_RUNTIME_NS,
					  .deadline_ns = WATCH_PERIOD_NS};

	if (syscall(SYS_sched_setattr, 0, &deadline, 0) < 0)
		set_priority(0, sched_get_priority_max(SCHED_RR));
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

		set_priority(thread, is_urgent ? priority : 0);
	}
	const pid_t writer = reserve->writer;

	if (writer)
		set_priority(writer, is_urgent ? OTHERS_PRIORITY : 0);
}

static void nudge_threads(const struct reserve *reserve)
{
	for (unsigned at = 0; at < reserve->thread_count; at++)
		syscall(SYS_tgkill, getpid(), reserve->threads[at], THREAD_NUDGE);
	if (reserve->writer)
		syscall(SYS_tgkill, getpid(), reserve->writer, THREAD_NUDGE);
}

/* Opening the file would take memory, so the watching thread keeps it open. */
static unsigned long watermark_kib(int fd)
{
	char text[24] = "";

	(void)!pread(fd, text, sizeof(text) - 1, 0);
	return strtoul(text, NULL, 10);
}

static void set_watermark(int fd, unsigned long kib)
{
	char text[24];
	int length = snprintf(text, sizeof(text), "%lu", kib);

	if (kib)
		(void)!pwrite(fd, text, (size_t)length, 0);
}

static unsigned long lowered_kib(unsigned long usual_kib, unsigned steps)
{
	return usual_kib - usual_kib / STEP_SHARE * steps;
}

unsigned long reserve_watermark_kib(void)
{
	int fd = open(WATERMARK, O_RDONLY | O_CLOEXEC);
	unsigned long kib = watermark_kib(fd);

	close(fd);
	return kib;
}

void reserve_undo_loan(unsigned long usual_kib)
{
	int fd = open(WATERMARK, O_RDWR | O_CLOEXEC);
	const unsigned long kib = watermark_kib(fd);

	for (unsigned steps = 1; steps <= VITAL_STEPS; steps++)
		if (kib == lowered_kib(usual_kib, steps))
			set_watermark(fd, usual_kib);
	close(fd);
}

static unsigned long free_units(void)
{
	struct sysinfo machine = {0};

	sysinfo(&machine);
	return machine.freeram;
}

static void sleep_until_there_is_work(struct reserve *reserve)
{
	reserve->is_asleep = true;
	/* If the engine has taken the flag, its alarm is on the way. */
	if (!current_job(reserve) || !atomic_exchange(&reserve->is_asleep, false))
		sem_wait(&reserve->alarm);
}

/* Returns when the engine has got past that job. */
static void relieve_stall(struct reserve *reserve, unsigned job, unsigned long free_before)
{
	const unsigned long usual_kib = watermark_kib(reserve->watermark_fd);
	unsigned steps = 0;

	if (!reserve->urgent_until_ns)
		outrank_all();
	for (unsigned ticks = 1; current_job(reserve) == job && !reserve->is_to_end; ticks++) {
		const unsigned most = reserve->need == RESERVE_VITAL ? VITAL_STEPS : CHIP_STEPS;
		const unsigned long free_now = free_units();

		if (ticks >= STARVED_TICKS)
			reserve->ordinary_until_ns = clock_ns() + URGENT_NS;
		set_urgency(reserve,
			    clock_ns() >= reserve->ordinary_until_ns || ticks % RETRY_TICKS == 0);
		/* While free memory falls, another program is awake, and would take the loan. */
		if (steps < most && free_now >= free_before)
			set_watermark(reserve->watermark_fd, lowered_kib(usual_kib, ++steps));
		free_before = free_now;
		nudge_threads(reserve);
		for (unsigned glance = 0; glance < GLANCES && current_job(reserve) == job; glance++)
			usleep(TICK_US / GLANCES);
	}
	set_watermark(reserve->watermark_fd, usual_kib);
	set_urgency(reserve, clock_ns() >= reserve->ordinary_until_ns);
	reserve->urgent_until_ns = clock_ns() + URGENT_NS;
}

static void calm_down(struct reserve *reserve)
{
	reserve->urgent_until_ns = 0;
	set_urgency(reserve, false);
	set_priority(0, 0);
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

	while (!reserve->is_to_end) {
		if (!current_job(reserve) && !reserve->urgent_until_ns)
			sleep_until_there_is_work(reserve);

		unsigned job = current_job(reserve);
		unsigned long free_before = free_units();

		usleep(TICK_US);
		if (job && current_job(reserve) == job)
			relieve_stall(reserve, job, free_before);
		else if (reserve->urgent_until_ns && clock_ns() >= reserve->urgent_until_ns)
			calm_down(reserve);
	}
	calm_down(reserve);
	return NULL;
}

struct reserve *reserve_new(void)
{
	struct reserve *reserve = calloc(1, sizeof(*reserve));

	if (!reserve)
		return NULL;
	sem_init(&reserve->alarm, 0, 0);
	reserve->watermark_fd = open(WATERMARK, O_RDWR | O_CLOEXEC);
	if (reserve->watermark_fd < 0)
		log_warning("cannot write " WATERMARK " (%s), so a real-time program that pages "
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

static void on_nudge(int signal)
{
	(void)signal;
}

int reserve_start(struct reserve *reserve)
{
	sigaction(THREAD_NUDGE, &(struct sigaction){.sa_handler = on_nudge, .sa_flags = SA_RESTART},
		  NULL);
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
	if (reserve->watermark_fd >= 0)
		close(reserve->watermark_fd);
	free(reserve);
}
