/*
 * Deferred work.
 *
 * One change often makes another possible. An agent's answer frees room, the room lets a fault go
 * on, and the fault calls for the next eviction. If the modules called each other for all this,
 * they would call in circles, and would find each other in the middle of a change.
 *
 * So a module only schedules the space or the account that it has changed. Before the event loop
 * sleeps again, each module gets a call for whatever was scheduled, and does what has become due.
 * Spaces go first, so that accounts are judged by figures that have settled.
 */
#pragma once

#include "common/list.h"

#include <ev.h>

#define MS UINT64_C(1000000) /* All times in the pager are in nanoseconds. */
#define SECOND (1000 * MS)

struct account;
struct pager;
struct space;

/* A space is scheduled when one of its timers expires. */
enum work_timer {
	TIMER_RETRY,	   /* Something that could not be done is tried again. */
	TIMER_LISTEN,	   /* Its userfaultfd is not read until then. */
	TIMER_BATCH,	   /* Its batch reaches the next degree of delay. */
	TIMER_CHANNEL,	   /* Its agent is woken to empty the channel. */
	TIMER_BACKOFF,	   /* It gets no new batch until then. */
	TIMER_UNEVICTABLE, /* Pages that the agent could not take are tried again. */
	TIMER_SHARING,	   /* More of the pages that it has inherited may have been copied. */
	TIMER_WATCH,	   /* It may have grown without a fault. */
	TIMER_PROBE,	   /* It may have exited. */
	TIMER_RELEASE,	   /* Its pages may fit in RAM by now. */
	TIMER_KILL,	   /* It has outlived a SIGBUS. */
	TIMERS,
};

struct space_work {
	struct list node;
	uint64_t expires_at[TIMERS]; /* 0 for a timer that is not pending */
	uint64_t armed_for;	     /* the time at which `watcher` fires, or 0 */
	ev_timer watcher;
	unsigned retries; /* since the last progress */
};

struct account_work {
	struct list node;
	struct list short_node;
};

struct workqueue {
	uint64_t now; /* The clock is read when the loop wakes, and after a read of events. */
	void (*run_space)(struct space *space);
	bool (*run_account)(struct account *account);
	struct space *current; /* the one that `run_space` is at */
	struct list spaces;
	struct list deferred; /* spaces for after the next poll, which must not sleep */
	struct list accounts;
	struct list short_accounts; /* those that wait for the pool to make room */
	ev_prepare before_sleep;
	ev_check after_sleep;
	ev_idle stay_awake;
};

/* `run_space` may free its space. `run_account` returns whether the account is short of room. */
void work_start(struct pager *pager, void (*run_space)(struct space *space),
		bool (*run_account)(struct account *account));
void work_stop(struct pager *pager);

/* Updates the time that all modules go by, and returns it. */
uint64_t work_read_clock(struct pager *pager);

/* Has the space's work run before the loop polls again. */
void work_schedule(struct space *space);

/* Has it run after the next poll, so that faults which have come meanwhile go first. */
void work_defer(struct space *space);

/* For a call that has failed with EAGAIN. The work runs again at once, and later each 1 ms. */
void work_retry(struct space *space);
void work_note_progress(struct space *space);

/* Whether such calls have failed for some time, with no progress between them. */
bool work_is_retrying(const struct space *space);

/* A timer that is pending for an earlier time keeps that time. */
void work_set_timer(struct space *space, enum work_timer timer, uint64_t delay);
void work_cancel_timer(struct space *space, enum work_timer timer);

/* A timer stays pending after it has expired, until work_take_timer() has returned true for it. */
bool work_timer_is_pending(const struct space *space, enum work_timer timer);
bool work_take_timer(struct space *space, enum work_timer timer);

void work_schedule_account(struct account *account);
void work_schedule_short_accounts(struct pager *pager);

/* Call these before the space or the account is freed. */
void work_cancel(struct space *space);
void work_cancel_account(struct account *account);
