/*
 * Gets the daemon's threads the kernel memory that they need, when there is none.
 *
 * The kernel allocates for each reply and for each transfer of the chip. When free memory is down
 * to the minimum watermark, that allocation waits for pages to be written to swap, which is this
 * daemon's job. So a thread watches the engine. While that has work and does not move, this thread
 *
 *   - makes the daemon real-time, which lets its later allocations take half of the reserve;
 *   - lowers vm.min_free_kbytes step by step, for the allocation that is waiting now, and for when
 *     a real-time program has taken that half;
 *   - signals each thread, because the kernel lets one sleep a second before it looks again.
 *
 * The watermark goes back as soon as the engine moves. Other programs gain little from it, because
 * by then they are waiting for the engine too.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct reserve;

/* Returns NULL if out of memory. `owed_kib` is for fassd/kernel/loan.h. */
struct reserve *reserve_new(_Atomic uint32_t owed_kib[2]);

/*
 * Starts watching, for all threads that the process has by now. THREAD_NUDGE must have a handler.
 * With `is_urgent` it begins as after a stall. Returns 0 or an error.
 */
int reserve_start(struct reserve *reserve, bool is_urgent);

/* `reserve` may be NULL. */
void reserve_free(struct reserve *reserve);

enum reserve_need {
	RESERVE_REST,
	RESERVE_CHIP,  /* the chip is at work, but reclaim is not known to be waiting for it */
	RESERVE_VITAL, /* the engine is running, or a write waits */
};

/*
 * For the thread that has zram write back, which mostly waits for the engine. It is watched while
 * that rests, and each call counts as progress.
 */
void reserve_note_writer(struct reserve *reserve, bool is_busy);
void reserve_forget_writer(struct reserve *reserve);

/* For the engine. `progress` changes whenever its work gets further. */
void reserve_note(struct reserve *reserve, enum reserve_need need, uint64_t progress);
