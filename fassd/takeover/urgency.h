/*
 * How a swap device's keeper gets the processor and memory when all else waits for a successor. For
 * any other keeper, these calls do nothing.
 */
#pragma once

#include "fassd/kernel/loan.h"

struct urgency {
	bool is_needed;
	struct loan loan;
};

void urgency_open(struct urgency *urgency, _Atomic uint32_t owed_kib[2], bool is_needed);

/* In a child. */
void urgency_close(struct urgency *urgency);

/* The keeper outranks all programs from the first or the second, until the third. */
void urgency_begin(const struct urgency *urgency);
void urgency_prepare_fork(struct urgency *urgency);
void urgency_end(struct urgency *urgency);

/* During a takeover: lends more, if memory is short. */
void urgency_lend(struct urgency *urgency);

/* Takes on the loan of a daemon that has died. */
void urgency_inherit(struct urgency *urgency);

/* Makes a successor real-time, or ordinary again. */
void urgency_rank(const struct urgency *urgency, pid_t pid, bool is_real_time);

/* Whether free memory is below the watermark, and whether even the keeper would get none. */
bool urgency_memory_is_short(struct urgency *urgency);
bool urgency_memory_is_spent(struct urgency *urgency);
