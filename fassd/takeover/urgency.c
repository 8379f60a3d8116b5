#include "fassd/takeover/urgency.h"

#include <sched.h>

/* Below this many eighths of the watermark, some zone of memory may be down to its own. */
#define SHORT_EIGHTHS 24
#define WATERMARK_EIGHTHS 8

void urgency_open(struct urgency *urgency, _Atomic uint32_t owed_kib[2], bool is_needed)
{
	urgency->is_needed = is_needed;
	if (!is_needed)
		return;
	loan_open(&urgency->loan, owed_kib, LOAN_FOR_KEEPER);
	loan_repay(&urgency->loan);
}

void urgency_close(struct urgency *urgency)
{
	if (urgency->is_needed)
		loan_close(&urgency->loan);
}

void urgency_begin(const struct urgency *urgency)
{
	if (urgency->is_needed)
		loan_outrank_all();
}

void urgency_prepare_fork(struct urgency *urgency)
{
	urgency_begin(urgency);
	for (unsigned step = 0; urgency->is_needed && step < LOAN_SHALLOW_STEPS; step++)
		if (loan_look(&urgency->loan) < SHORT_EIGHTHS)
			loan_deepen(&urgency->loan, LOAN_DEEP_STEPS);
}

void urgency_end(struct urgency *urgency)
{
	if (!urgency->is_needed)
		return;
	loan_repay(&urgency->loan);
	loan_set_priority(0, 0, false);
}

void urgency_lend(struct urgency *urgency)
{
	struct loan *loan = &urgency->loan;

	if (!urgency->is_needed)
		return;
	if (loan->free_kib * 8 < (uint64_t)loan->usual_kib * SHORT_EIGHTHS)
		loan_deepen(loan, LOAN_DEEP_STEPS);
	loan_look(loan);
}

void urgency_inherit(struct urgency *urgency)
{
	if (urgency->is_needed)
		loan_inherit(&urgency->loan);
}

void urgency_rank(const struct urgency *urgency, pid_t pid, bool is_real_time)
{
	if (urgency->is_needed)
		loan_set_priority(pid, is_real_time ? sched_get_priority_max(SCHED_RR) : 0,
				  is_real_time);
}

bool urgency_memory_is_short(struct urgency *urgency)
{
	return urgency->is_needed && loan_look(&urgency->loan) < WATERMARK_EIGHTHS;
}

bool urgency_memory_is_spent(struct urgency *urgency)
{
	return urgency->is_needed && loan_look(&urgency->loan) < LOAN_SPENT_EIGHTHS;
}
