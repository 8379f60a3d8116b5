/*
 * An unmap event is only a claim. The kernel queues it while it checks a call, and may send it even
 * if it then refuses that call: for RLIMIT_AS, or for a sealed or huge mapping further on. To
 * believe it would turn the pages that are out into zeros.
 *
 * So the event only puts its range in doubt. Resident pages are forgotten at once, which is always
 * safe. Pages that are out stay in the map, and no fault is served until the kernel has been asked
 * whether their mapping is still registered. It answers only while no event is on its way. If the
 * mapping is there, its resident pages are adopted again.
 *
 * The program runs on between the event and the question, so a new mapping could be mistaken for
 * the old. A new one is registered in three ways:
 *
 *   - mremap() moves it there. That raises an event, which ends the doubt.
 *   - The daemon registers it. It settles the doubts about a range before it does that.
 *   - mremap() grows the mapping below, which raises no event. But then the two parts are one
 *     mapping, whereas a refused call leaves the mapping split where its range began.
 *
 * Where the kernel has markers (markers.h), each page is checked once more as it comes back.
 */
#pragma once

#include "fassd/pager/backlog.h"

struct space;

struct doubts {
	struct ranges ranges;
};

/* Applies an unmap event. */
void doubts_raise(struct space *space, struct range range);

/* Notes a discard, which is reported before it is done. */
void doubts_note_discard(struct space *space, struct range range);

/* Doubts follow their pages through mremap() and fork(). The first call is for the target. */
void doubts_vacate(struct space *space, struct range range);
void doubts_move(struct space *space, const struct event *move);
void doubts_inherit(struct space *child, const struct space *parent);

/* Settles as many as it can now, and comes back for the rest. The backlog must be empty. */
void doubts_settle(struct space *space);

/*
 * Call this before a range is registered. It makes sure that the map has no page left there from
 * an earlier mapping, even if that went without an event, as it does under shmat(). It looks no
 * further than the first page that is still registered. Returns false if it has to be tried again.
 */
bool doubts_clear_range(struct space *space, struct range range);

/* As space_register(), but it may also fail with -EAGAIN. */
int doubts_register(struct space *space, struct range range);

/* Returns 0 if all of the range is registered, or else -EFAULT, -EAGAIN or -ESRCH. */
int doubts_check_registered(struct space *space, struct range range);
