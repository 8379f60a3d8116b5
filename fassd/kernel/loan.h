/*
 * Memory for a process that reclaim is waiting for, when there is none.
 *
 * Below the minimum watermark lies a reserve, but no call gives a process the right to it. A
 * real-time one may take a part. For more, vm.min_free_kbytes is lowered for a moment.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define LOAN_WATERMARK "/proc/sys/vm/min_free_kbytes"

/*
 * The watermark falls by eighths. The last quarter stays for the NBD driver, which drops the
 * connection if it finds no memory. A program that is not waiting for us could take what is lent,
 * so the deeper half of the loan is only for when reclaim is.
 */
#define LOAN_SHALLOW_STEPS 3U
#define LOAN_DEEP_STEPS 6U

/* With less than half the watermark free, even a real-time process gets no memory. */
#define LOAN_SPENT_EIGHTHS 4

/* Two processes may borrow at once. */
enum loan_borrower {
	LOAN_FOR_DAEMON,
	LOAN_FOR_KEEPER,
};

struct loan {
	int fd;
	/* The usual watermark during a loan, else 0. Each may outlive its borrower. */
	_Atomic uint32_t *owed_kib;
	_Atomic uint32_t *others_kib;
	uint32_t usual_kib;
	unsigned steps;
	uint64_t free_kib;
};

/* Returns false, with errno set, if no loan will work. The other calls are then harmless. */
bool loan_open(struct loan *loan, _Atomic uint32_t owed_kib[2], enum loan_borrower borrower);
void loan_close(struct loan *loan);

/* Notes how much memory is free, and returns that in eighths of the usual watermark. */
uint64_t loan_look(struct loan *loan);

/* Goes one step deeper, unless memory has fallen since the last look: a program would take it. */
void loan_deepen(struct loan *loan, unsigned most_steps);

/* Ends the loan, if there is one. It may be one that a predecessor has left. */
void loan_repay(struct loan *loan);

/* Takes on the other borrower's, when that has died. */
void loan_inherit(struct loan *loan);

/* Makes a thread real-time, or ordinary with 0. It keeps its nice value. */
void loan_set_priority(pid_t thread, int priority, bool is_inherited);

/* For the calling thread, which no program may hold up. Its children are ordinary. */
void loan_outrank_all(void);
