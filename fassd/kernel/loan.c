#include "fassd/kernel/loan.h"

#include "common/util.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define STEP_SHARE 8

/* The share of the processor for one who outranks all. The reserve's thread uses a twentieth. */
#define RUNTIME_NS 500000
#define PERIOD_NS 1000000

/* Opening the file would take memory, so it stays open. */
static uint32_t watermark_kib(const struct loan *loan)
{
	char text[24] = "";

	(void)!pread(loan->fd, text, sizeof(text) - 1, 0);
	return (uint32_t)strtoul(text, NULL, 10);
}

static void set_watermark(const struct loan *loan, uint32_t kib)
{
	char text[24];
	int length = snprintf(text, sizeof(text), "%lu", (unsigned long)kib);

	if (kib)
		(void)!pwrite(loan->fd, text, (size_t)length, 0);
}

/* Another process may begin or end a loan while the file is read. */
static void find_usual(struct loan *loan)
{
	const uint32_t own_kib = *loan->owed_kib;
	const uint32_t before_kib = *loan->others_kib;
	const uint32_t kib = watermark_kib(loan);
	const uint32_t after_kib = *loan->others_kib;

	loan->usual_kib = own_kib ?: before_kib ?: after_kib ?: kib;
}

bool loan_open(struct loan *loan, _Atomic uint32_t owed_kib[2], enum loan_borrower borrower)
{
	*loan = (struct loan){open(LOAN_WATERMARK, O_RDWR | O_CLOEXEC),
			      .owed_kib = &owed_kib[borrower], .others_kib = &owed_kib[!borrower]};
	if (loan->fd >= 0)
		find_usual(loan);
	return loan->fd >= 0;
}

void loan_close(struct loan *loan)
{
	if (loan->fd >= 0)
		close(loan->fd);
}

uint64_t loan_look(struct loan *loan)
{
	struct sysinfo machine = {0};

	sysinfo(&machine);
	loan->free_kib = (uint64_t)machine.freeram * machine.mem_unit / KIB;
	return loan->usual_kib ? loan->free_kib * STEP_SHARE / loan->usual_kib : UINT64_MAX;
}

void loan_deepen(struct loan *loan, unsigned most_steps)
{
	const uint64_t before_kib = loan->free_kib;

	loan_look(loan);
	if (loan->free_kib < before_kib)
		return;
	if (loan->steps == 0)
		find_usual(loan);
	loan->steps += loan->steps < most_steps;
	/* Even at the deepest, since the other borrower may have repaid. */
	*loan->owed_kib = loan->usual_kib;
	set_watermark(loan, loan->usual_kib - loan->usual_kib / STEP_SHARE * loan->steps);
}

void loan_repay(struct loan *loan)
{
	set_watermark(loan, *loan->owed_kib);
	*loan->owed_kib = 0;
	loan->steps = 0;
}

void loan_inherit(struct loan *loan)
{
	if (*loan->others_kib)
		*loan->owed_kib = *loan->others_kib;
	*loan->others_kib = 0;
}

/* musl's own function only fails. */
void loan_set_priority(pid_t thread, int priority, bool is_inherited)
{
	syscall(SYS_sched_setscheduler, thread,
		(priority ? SCHED_RR : SCHED_OTHER) | (is_inherited ? 0 : SCHED_RESET_ON_FORK),
		&priority);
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

#define FLAG_RESET_ON_FORK 1

/* Only a deadline outranks every real-time priority. */
void loan_outrank_all(void)
{
	const struct schedule deadline = {.size = sizeof(deadline),
					  .policy = SCHED_DEADLINE,
					  .flags = FLAG_RESET_ON_FORK,
					  .runtime_ns = RUNTIME_NS,
					  .deadline_ns = PERIOD_NS};

	if (syscall(SYS_sched_setattr, 0, &deadline, 0) < 0)
		loan_set_priority(0, sched_get_priority_max(SCHED_RR), false);
}
