#include "fassd/pager/doubts.h"

#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>

/* A question takes half a microsecond. Any event voids a step, so steps are short. */
#define STEP_PAGES 64

/* So many steps are taken between two polls, so that other spaces' faults do not wait long. */
#define SLICE_STEPS 32

#define NO_MEMORY "no memory to follow its munmap()"

void doubts_raise(struct space *space, struct range range)
{
	page_no first = pagemap_next(&space->map, range, PAGES_ANY);

	if (first == PAGE_NO_END || !space->pager->abilities.reports_refused_unmaps) {
		layout_unmap(space, range);
		return;
	}
	if (pagemap_next(&space->map, range, PAGES_AWAY) == PAGE_NO_END) {
		layout_unmap(space, (struct range){range.first, first});
		range.first = first;
	}
	if (!ranges_add(&space->doubts.ranges, range))
		space_break(space, NO_MEMORY);
	layout_forget_present(space, range);
}

void doubts_note_discard(struct space *space, struct range range)
{
	space->entry->may_hide_discard |= ranges_overlap(&space->doubts.ranges, range);
}

void doubts_vacate(struct space *space, struct range range)
{
	ranges_remove(&space->doubts.ranges, range);
}

void doubts_move(struct space *space, const struct event *move)
{
	struct ranges *ranges = &space->doubts.ranges;

	space->entry->may_hide_split |= ranges_overlap(ranges, range_of(move->range.first));
	if (!ranges_add_moved(ranges, ranges, move->range, move->to))
		space_break(space, NO_MEMORY);
	ranges_remove(ranges, move->range);
}

void doubts_inherit(struct space *child, const struct space *parent)
{
	child->entry->may_hide_new = parent->entry->may_hide_new;
	child->entry->may_hide_split = parent->entry->may_hide_split;
	if (!ranges_add_moved(&child->doubts.ranges, &parent->doubts.ranges, RANGE_ALL, 0))
		space_break(child, NO_MEMORY);
}

/*
 * Whether the range lies within one registered mapping. A yes is true, but a no counts only if
 * space_probe() then finds no event on its way.
 */
static bool is_one_mapping(const struct space *space, struct range range, bool *is_void)
{
	int status = uffd_find_mapping(space->uffd, space_address(space, range.first),
				       space_address(space, range.end - range.first));

	*is_void |= status == -EAGAIN;
	return status == 0;
}

/* The part of `within` that the registered mapping at `page` covers. */
static struct range find_mapping(const struct space *space, page_no page, struct range within,
				 bool *is_void)
{
	struct range found = range_of(page);

	if (is_one_mapping(space, within, is_void))
		return within;
	while (found.end < within.end) {
		page_no end = within.end - (within.end - found.end) / 2;

		if (is_one_mapping(space, (struct range){page, end}, is_void))
			found.end = end;
		else
			within.end = end - 1;
	}
	while (found.first > within.first) {
		page_no first = within.first + (found.first - within.first) / 2;

		if (is_one_mapping(space, (struct range){first, page + 1}, is_void))
			found.first = first;
		else
			within.first = first + 1;
	}
	return found;
}

/*
 * Whether a registered mapping has taken the place of the one whose pages the map has. Pages with
 * markers need no such verdict, as each is checked when it is touched.
 */
static bool is_new(struct space *space, struct range mapping, bool *is_void)
{
	struct range seam = {mapping.first - 1, mapping.first + 1};

	if (!markers_are_lacking(space, mapping) || space->entry->may_hide_split ||
	    (!space->entry->may_hide_new && !is_one_mapping(space, seam, is_void)))
		return false;
	/* Any marker that is still there proves the contrary. */
	PAGEMAP_FOR_EACH(page, &space->map, mapping, PAGES(OUT)) {
		int status =
			pagemap_get(&space->map, page).has_marker ? markers_check(space, page) : 0;

		*is_void |= status < 0;
		if (status != 0)
			return false;
	}
	return true;
}

static void forget(struct space *space, struct range range)
{
	layout_unmap(space, range);
	ranges_remove(&space->doubts.ranges, range);
}

/* Settles the start of a range. Returns false if the kernel gave no answer. */
static bool take_step(struct space *space, struct range range)
{
	struct range gone = {range.first, range.first}, mapping = {0};
	page_no page = range.first;
	bool is_void = false;

	/* Two events may have made up the range, so one page that is gone proves nothing more. */
	for (unsigned count = 0; count < STEP_PAGES && page != PAGE_NO_END && !is_void; count++) {
		if (is_one_mapping(space, range_of(page), &is_void)) {
			mapping = find_mapping(space, page, range, &is_void);
			gone.end = mapping.first;
			break;
		}
		gone.end = page + 1;
		page = pagemap_next(&space->map, (struct range){gone.end, range.end}, PAGES_AWAY);
	}
	if (page == PAGE_NO_END)
		gone.end = range.end;

	bool is_replaced = mapping.end && !is_void && is_new(space, mapping, &is_void);

	if (is_void || space_probe(space) < 0)
		return false;
	forget(space, gone);
	if (is_replaced)
		layout_discard(space, mapping);
	if (mapping.end && !space->entry->may_hide_discard)
		layout_adopt(space, mapping);
	ranges_remove(&space->doubts.ranges, mapping);
	return true;
}

void doubts_settle(struct space *space)
{
	struct doubts *doubts = &space->doubts;
	struct range staging = agent_staging(space);

	/* The agent registers its staging area by itself. */
	while (staging.first < staging.end && ranges_overlap(&doubts->ranges, staging))
		forget(space, ranges_first_within(&doubts->ranges, staging));
	for (unsigned steps = 0; doubts->ranges.count; steps++) {
		if (steps == SLICE_STEPS) {
			work_defer(space);
			return;
		}
		if (!take_step(space, doubts->ranges.range[0])) {
			/* The thread that sent the event has yet to run, and we would be in its
			 * way. */
			work_set_timer(space, TIMER_RETRY, MS);
			return;
		}
		work_note_progress(space);
	}
	space->entry->may_hide_split = space->entry->may_hide_discard = false;
	if (space->entry->may_hide_new && space_probe(space) == 0)
		space->entry->may_hide_new = false;
}

bool doubts_clear_range(struct space *space, struct range range)
{
	struct range gone = {range.first, range.first};
	bool is_void = false;

	if (!layout_is_current(space))
		return pagemap_next(&space->map, range, PAGES_ANY) == PAGE_NO_END &&
		       !ranges_overlap(&space->doubts.ranges, range);
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_ANY) {
		if (is_one_mapping(space, range_of(page), &is_void) || is_void)
			break;
		gone.end = page + 1;
	}
	if (gone.end == gone.first)
		return !is_void;
	if (space_probe(space) < 0 || !batch_end(space))
		return false;
	layout_unmap(space, gone);
	return !is_void;
}

int doubts_register(struct space *space, struct range range)
{
	/* If such a page's mapping were replaced just now, the new one would pass for the old. */
	bool is_delicate =
		space->pager->abilities.reports_refused_unmaps && markers_are_lacking(space, range);
	bool was_hiding = space->entry->may_hide_new;

	if (is_delicate && (!layout_is_current(space) || space_probe(space) < 0))
		return -EAGAIN;

	/* It is set first, in case we die before we know. */
	space->entry->may_hide_new |= is_delicate;

	int status = space_register(space, range);

	if (is_delicate && space_probe(space) == 0)
		space->entry->may_hide_new = was_hiding;
	return status;
}

int doubts_check_registered(struct space *space, struct range range)
{
	bool is_void = false;

	while (range.first < range.end && is_one_mapping(space, range_of(range.first), &is_void))
		range.first = find_mapping(space, range.first, range, &is_void).end;
	if (range.first >= range.end)
		return 0;
	return is_void ? -EAGAIN : space_probe(space) ?: -EFAULT;
}
