#include "fassd/swapdev/reserve.h"

#include "common/log.h"
#include "common/thread.h"
#include "common/util.h"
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
#define URGENT_TICKS 200

#define URGENT_PRIORITY 1
#define MAX_THREADS 16

struct reserve {
	pthread_t thread;
	bool is_running;
	int watermark_fd;
	pid_t threads[MAX_THREADS];
	unsigned thread_count;

	/* The engine's own. */
	uint64_t progress;
	unsigned last_job;

	atomic_uint job; /* 0 while the engine rests, and a new number whenever it has moved */
	_Atomic enum reserve_need need;
	atomic_bool is_asleep;
	atomic_bool is_to_end;
	sem_t alarm;
};

void reserve_note(struct reserve *reserve, enum reserve_need need, uint64_t progress)
{
	reserve->need = need;
	if (need == RESERVE_REST) {
		reserve->job = 0;
	} else if (!reserve->job || progress != reserve->progress) {
		reserve->progress = progress;
		reserve->job = reserve->last_job = reserve->last_job + 1 ?: 1;
		if (atomic_exchange(&reserve->is_asleep, false))
			sem_post(&reserve->alarm);
	}
}

/* musl's sched_setscheduler() only fails, because the system call is for one thread. */
static void set_priority(pid_t thread, int priority)
{
	syscall(SYS_sched_setscheduler, thread,
		(priority ? SCHED_FIFO : SCHED_OTHER) | SCHED_RESET_ON_FORK,
		&(struct sched_param){.sched_priority = priority});
}

/* Where real-time priority is refused, the loans do it all. No program may prolong one. */
static void set_urgency(const struct reserve *reserve, bool is_urgent)
{
	set_priority(0, is_urgent ? sched_get_priority_max(SCHED_FIFO) : 0);
	for (unsigned at = 0; at < reserve->thread_count; at++)
		set_priority(reserve->threads[at], is_urgent ? URGENT_PRIORITY : 0);
}

static void nudge_threads(const struct reserve *reserve)
{
	for (unsigned at = 0; at < reserve->thread_count; at++)
		syscall(SYS_tgkill, getpid(), reserve->threads[at], THREAD_NUDGE);
}

/* Opening the file would take memory. */
static unsigned long watermark_kib(const struct reserve *reserve)
{
	char text[24] = "";

	(void)!pread(reserve->watermark_fd, text, sizeof(text) - 1, 0);
	return strtoul(text, NULL, 10);
}

static void set_watermark(const struct reserve *reserve, unsigned long kib)
{
	char text[24];
	int length = snprintf(text, sizeof(text), "%lu", kib);

	if (kib)
		(void)!pwrite(reserve->watermark_fd, text, (size_t)length, 0);
}

static unsigned long lowered_kib(unsigned long usual_kib, unsigned steps)
{
	return usual_kib - usual_kib / STEP_SHARE * steps;
}

unsigned long reserve_watermark_kib(void)
{
	char text[24];

	textfile_read(text, sizeof(text), WATERMARK);
	return strtoul(text, NULL, 10);
}

void reserve_undo_loan(unsigned long usual_kib)
{
	const unsigned long kib = reserve_watermark_kib();
	char text[24];

	snprintf(text, sizeof(text), "%lu", usual_kib);
	for (unsigned steps = 1; steps <= VITAL_STEPS; steps++)
		if (kib < usual_kib && kib == lowered_kib(usual_kib, steps))
			textfile_write(text, WATERMARK);
}

/* Returns when the engine has got past that job. */
static void lend(struct reserve *reserve, unsigned job)
{
	const unsigned long usual_kib = watermark_kib(reserve);

	unsigned steps = 0;

	while (reserve->job == job && !reserve->is_to_end) {
		if (steps < (reserve->need == RESERVE_VITAL ? VITAL_STEPS : CHIP_STEPS))
			set_watermark(reserve, lowered_kib(usual_kib, ++steps));
		nudge_threads(reserve);
		for (unsigned glance = 0; glance < GLANCES && reserve->job == job; glance++)
			usleep(TICK_US / GLANCES);
	}
	set_watermark(reserve, usual_kib);
}

static void sleep_until_there_is_work(struct reserve *reserve)
{
	reserve->is_asleep = true;
	/* If the engine has taken the flag, its alarm is on the way. */
	if (!reserve->job || !atomic_exchange(&reserve->is_asleep, false))
		sem_wait(&reserve->alarm);
}

static void *run(void *argument)
{
	struct reserve *reserve = argument;
	unsigned urgent_ticks = 0;

	while (!reserve->is_to_end) {
		if (!reserve->job && !urgent_ticks)
			sleep_until_there_is_work(reserve);

		unsigned job = reserve->job;

		usleep(TICK_US);
		if (job && reserve->job == job) {
			if (!urgent_ticks)
				set_urgency(reserve, true);
			urgent_ticks = URGENT_TICKS;
			lend(reserve, job);
		} else if (urgent_ticks && --urgent_ticks == 0) {
			set_urgency(reserve, false);
		}
	}
	set_urgency(reserve, false);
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
