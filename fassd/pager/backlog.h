/*
 * The backlog holds a space's events until they can be applied in the order in which they happened.
 *
 * The kernel queues an event only after it has dropped the lock on the mappings, so the events of
 * different threads can overtake each other. That matters in one case: a thread moves pages with
 * mremap() into a range that another thread has just vacated. If the other thread's event came
 * second and were applied so, it would empty the new pages or carry them off.
 *
 * So an mremap into a range that still seems mapped waits, and the late event goes first. Waiting
 * costs nothing, because the kernel refuses every copy anyway while an event is on its way.
 */
#pragma once

#include "fassd/pager/ranges.h"

enum event_kind {
	EVENT_FORK,
	EVENT_MREMAP,
	EVENT_REMOVE,
	EVENT_UNMAP,
};

struct event {
	enum event_kind kind;
	int uffd; /* fork: the child's */
	struct range range;
	page_no to;	/* mremap: where the range has gone */
	uint32_t filed; /* its number on the shelf of events */
};

/* A zeroed struct is empty. */
struct backlog {
	struct event *event;
	uint32_t count;
	uint32_t capacity;
};

#define BACKLOG_MAX 1024

static inline struct range event_target(const struct event *move)
{
	return (struct range){move->to, move->to + (move->range.end - move->range.first)};
}

/* Makes room for `count` more. */
bool backlog_reserve(struct backlog *backlog, uint32_t count);
void backlog_add(struct backlog *backlog, struct event event);
void backlog_insert(struct backlog *backlog, struct event event, uint32_t at);

/* Takes out the first event, whatever it is. There must be one. */
struct event backlog_pop(struct backlog *backlog);
void backlog_free(struct backlog *backlog);

struct backlog_view {
	/* Whether the events applied so far leave any of `range` mapped. */
	bool (*is_mapped)(void *context, struct range range);
	void *context;
	bool is_complete; /* no event is on its way */
};

enum backlog_result {
	BACKLOG_EVENT,
	BACKLOG_EMPTY,
	BACKLOG_PARTIAL,   /* the rest of an mremap's own events may be on the way */
	BACKLOG_OVERTAKEN, /* another thread's earlier event is on the way */
};

/* Takes out the event that is next to be applied. */
enum backlog_result backlog_take(struct backlog *backlog, const struct backlog_view *view,
				 struct event *event);
