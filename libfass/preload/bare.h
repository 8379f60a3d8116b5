/*
 * A bare thread is one that libc does not know of. Starting it takes no lock and no malloc(), so
 * any wrapper can. The program keeps libc's single-threaded fast paths, and ends when its own last
 * thread calls pthread_exit(). The thread blocks all signals, and children do not inherit its
 * memory.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct bare_thread {
	void (*run)(void);
	char *memory; /* NULL while there is no thread to join */
	size_t bytes;
	pid_t tid;
	struct bare_thread *next;  /* in the list of those that have been started */
	_Atomic uint32_t live_tid; /* the kernel clears it when the thread ends */
};

/* Returns 0 or a negative errno value. */
int bare_start(struct bare_thread *thread, void (*run)(void));

/* Waits until the kernel no longer counts the thread, and frees its memory. */
void bare_join(struct bare_thread *thread);

/* Whether `tid` is a bare thread of this process. */
bool bare_is_running(pid_t tid);

/* The thread itself calls this to run the handlers of those signals. Returns whether it could. */
bool bare_answer_signals(const struct bare_thread *thread, uint64_t signals);

/* Whether the process can start a thread at present. */
bool bare_can_start(void);
