#include "fassd/pager/backlog.h"

#include "common/util.h"

#include <stdlib.h>
#include <string.h>

#define NOT_FOUND 0 /* searches start behind the first event */

bool backlog_reserve(struct backlog *backlog, uint32_t count)
{
	uint32_t needed = backlog->count + count;

	if (needed <= backlog->capacity)
		return true;
	if (needed > BACKLOG_MAX)
		return false;

	uint32_t capacity = MIN(needed + needed / 2, BACKLOG_MAX);
	struct event *grown = realloc(backlog->event, capacity * sizeof(*grown));

	if (!grown)
		return false;
	backlog->event = grown;
	backlog->capacity = capacity;
	return true;
}

void backlog_add(struct backlog *backlog, struct event event)
{
	backlog->event[backlog->count++] = event;
}

void backlog_free(struct backlog *backlog)
{
	free(backlog->event);
	*backlog = (struct backlog){0};
}

static void bring_forward(struct backlog *backlog, uint32_t from, uint32_t to)
{
	struct event event = backlog->event[from];

	memmove(backlog->event + to + 1, backlog->event + to, (from - to) * sizeof(event));
	backlog->event[to] = event;
}

void backlog_insert(struct backlog *backlog, struct event event, uint32_t at)
{
	backlog_add(backlog, event);
	bring_forward(backlog, backlog->count - 1, at);
}

struct event backlog_pop(struct backlog *backlog)
{
	const struct event event = backlog->event[0];

	memmove(backlog->event, backlog->event + 1, --backlog->count * sizeof(event));
	return event;
}

/* The first unmap from `at` on that ends at `end` and starts at `first` or later. */
static uint32_t find_unmap(const struct backlog *backlog, uint32_t at, page_no first, page_no end)
{
	for (; at < backlog->count; at++) {
		const struct event *event = &backlog->event[at];

		if (event->kind == EVENT_UNMAP && event->range.end == end &&
		    event->range.first >= first)
			return at;
	}
	return NOT_FOUND;
}

/*
 * An mremap is followed by an unmap of its source, unless it had MREMAP_DONTUNMAP, and this finds
 * that event. If the mremap also shrank the mapping, older kernels report its old length, and then
 * unmap the tail and the rest separately. `moved` is cut down to the pages that really moved.
 */
static uint32_t find_own_unmap(const struct backlog *backlog, struct range *moved)
{
	uint32_t at = find_unmap(backlog, 1, moved->first, moved->end);

	if (at == NOT_FOUND || backlog->event[at].range.first == moved->first)
		return at;

	page_no tail = backlog->event[at].range.first;

	at = find_unmap(backlog, at + 1, moved->first, tail);
	if (at == NOT_FOUND || backlog->event[at].range.first != moved->first)
		return NOT_FOUND;
	moved->end = tail;
	return at;
}

/* The first event that takes a mapping away from `target`. */
static uint32_t find_overtaken(const struct backlog *backlog, const struct backlog_view *view,
			       struct range target)
{
	for (uint32_t at = 1; at < backlog->count; at++) {
		const struct event *event = &backlog->event[at];
		struct range common = {MAX(event->range.first, target.first),
				       MIN(event->range.end, target.end)};

		if ((event->kind == EVENT_UNMAP || event->kind == EVENT_MREMAP) &&
		    common.first < common.end && view->is_mapped(view->context, common))
			return at;
	}
	return NOT_FOUND;
}

/* Rearranges the events until the first can be applied, or says what it waits for. */
static enum backlog_result sort_out(struct backlog *backlog, const struct backlog_view *view)
{
	/* Each round brings an earlier event forward; only a forged history would never end. */
	for (uint32_t round = 0; round < backlog->count; round++) {
		struct event move = backlog->event[0];

		if (move.kind != EVENT_MREMAP)
			break;

		uint32_t own = find_own_unmap(backlog, &move.range);

		if (view->is_mapped(view->context, event_target(&move))) {
			uint32_t earlier = find_overtaken(backlog, view, event_target(&move));

			if (earlier != NOT_FOUND) {
				bring_forward(backlog, earlier, 0);
				continue;
			}
			if (!view->is_complete)
				return BACKLOG_OVERTAKEN;
		}
		if (own == NOT_FOUND && !view->is_complete)
			return BACKLOG_PARTIAL;
		backlog->event[0] = move;
		if (own != NOT_FOUND)
			bring_forward(backlog, own, 1);
		break;
	}
	return BACKLOG_EVENT;
}

enum backlog_result backlog_take(struct backlog *backlog, const struct backlog_view *view,
				 struct event *event)
{
	enum backlog_result result = backlog->count ? sort_out(backlog, view) : BACKLOG_EMPTY;

	if (result == BACKLOG_EVENT)
		*event = backlog_pop(backlog);
	return result;
}
