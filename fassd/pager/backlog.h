/*
 * The backlog holds a space's events until they can be applied in the order in which they happened.
 *
 * The kernel queues an event after it has dropped the mappings' lock, so those of different threads
 * can overtake each other. That matters only for a remap into a range that another thread has just
 * vacated: applied as they came, the late event would empty or carry off the new pages. Such a
 * remap waits, and the late event goes first. Waiting costs nothing, because no page can be copied
 * while an event is on its way.
 */
#pragma once

#include "fassd/pager/ranges.h"

enum event_kind {
	EVENT_FORK,
	EVENT_REMAP,
	EVENT_REMOVE,
	EVENT_UNMAP,
};

struct event {
	enum event_kind kind;
	int uffd; /* fork: the child's */
	struct range range;
	page_no to; /* remap */
};

/* A zeroed struct is empty. */
struct backlog {
	struct event *event;
	uint32_t count;
	uint32_t capacity;
};

#define BACKLOG_MAX 1024

static inline struct range event_target(const struct event *remap)
{
	return (struct range){remap->to, remap->to + (remap->range.end - remap->range.first)};
}

/* Makes room for `count` more. */
bool backlog_reserve(struct backlog *backlog, uint32_t count);
void backlog_add(struct backlog *backlog, struct event event);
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
	BACKLOG_PARTIAL,   /* the rest of a remap's own events may be on the way */
	BACKLOG_OVERTAKEN, /* another thread's earlier event is on the way */
};

/* Takes out the event that is next to be applied. */
enum backlog_result backlog_take(struct backlog *backlog, const struct backlog_view *view,
				 struct event *event);
