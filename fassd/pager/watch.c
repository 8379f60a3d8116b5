#include "fassd/pager/watch.h"

#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/adoption.h"
#include "fassd/pager/space.h"
#include "fassd/pager/unpaged.h"

/* The time between two looks grows by a quarter while they find nothing. */
#define MIN_LOOK_INTERVAL (10 * MS)
#define MAX_LOOK_INTERVAL (1000 * MS)

/* The pages that an agent holds during a batch look unmanaged, and this is more than those. */
#define NOTABLE_GROWTH_BYTES ((int64_t)(128 * KIB))

/* Large programs have a few MiB of stacks and static data, which is not worth a warning. */
#define MIN_WARNING_BYTES (8 * MIB)

/* Most children exec or exit well within this. */
#define SHARING_TIME (500 * MS)
#define MIN_SHARING_INTERVAL (2 * MS)

int64_t watch_unmanaged_bytes(const struct space *space)
{
	return (int64_t)(process_anonymous_bytes(space->pid) -
			 space_address(space, space_present_pages(space)));
}

static void warn_if_unpaged(struct space *space)
{
	if (space->watch.has_warned)
		return;

	uint64_t bytes =
		(uint64_t)MAX(space->watch.unmanaged_bytes, 0) + process_shared_bytes(space->pid);
	uint64_t paged_bytes =
		space_address(space, space_present_pages(space) + space->map.pages[PAGE_OUT]);
	bool is_most = bytes > paged_bytes;

	if (bytes < MIN_WARNING_BYTES || (!is_most && bytes < space_budget_bytes(space)))
		return;
	space->watch.has_warned = true;
	log_warning("pid %d (%s) %s %s of memory outside its budget: %s", space->pid,
		    process_name(space->pid).text, is_most ? "is mostly unpaged, with" : "has",
		    units_size(bytes).text, unevictable_reason(space) ?: unpaged_cause(space));
}

static void look(struct space *space)
{
	struct watch *watch = &space->watch;
	int64_t bytes = watch_unmanaged_bytes(space);
	/* The agent may refuse pages only because nobody has told it that they are executable. */
	int64_t refused_bytes = (int64_t)space_address(space, space->map.pages[PAGE_UNEVICTABLE]);

	watch->unmanaged_bytes = MIN(watch->unmanaged_bytes, bytes);
	if (space->layout.adopted.count)
		return;
	if (bytes >= watch->unmanaged_bytes + NOTABLE_GROWTH_BYTES ||
	    refused_bytes >= watch->refused_bytes + NOTABLE_GROWTH_BYTES) {
		int found = adoption_scan(space, 0);

		if (found > 0)
			watch->interval = MIN_LOOK_INTERVAL;
		if (found != 0)
			return;
		/* Only what a scan has seen and left counts as known, as more may have come. */
		watch->unmanaged_bytes = bytes;
		watch->refused_bytes = refused_bytes;
	}
	warn_if_unpaged(space);
}

void watch_set_scope(struct space *space, enum wire_scope scope, page_no hint)
{
	struct watch *watch = &space->watch;

	if (hint && scope == space->entry->scope &&
	    ranges_overlap(&space->layout.registered, range_of(hint)))
		return;
	space->entry->scope = (uint8_t)scope;
	watch->unmanaged_bytes = MIN(watch->unmanaged_bytes, 0);
	watch->interval = MIN_LOOK_INTERVAL;
	work_set_timer(space, TIMER_WATCH, watch->interval);
	if (hint)
		adoption_scan(space, hint);
}

void watch_fork(struct space *child, const struct space *parent)
{
	child->entry->scope = parent->entry->scope;
	child->watch = (struct watch){
		.interval = MIN_LOOK_INTERVAL,
		.has_warned = parent->watch.has_warned,
		.forked_at = child->pager->work.now,
		.parent = parent->pid,
		.inherited_pages = space_present_pages(child),
	};
	space_set_shared(child, child->watch.inherited_pages);
	if (child->shared_pages == 0)
		return;
	child->watch.parent_faults = process_minor_faults(parent->pid);
	work_set_timer(child, TIMER_SHARING, MIN_SHARING_INTERVAL);
}

static void charge_copies(struct space *child)
{
	const struct watch *watch = &child->watch;
	uint64_t age = child->pager->work.now - watch->forked_at;
	/* If the parent is gone, this wraps around, and all the pages are the child's. */
	uint64_t by_parent = process_minor_faults(watch->parent) - watch->parent_faults;
	uint64_t copies = MIN(by_parent, watch->inherited_pages) + process_minor_faults(child->pid);

	if (age >= SHARING_TIME)
		copies = watch->inherited_pages;
	space_set_shared(child, watch->inherited_pages - MIN(watch->inherited_pages, copies));
	if (child->shared_pages)
		work_set_timer(child, TIMER_SHARING, MAX(age / 16, MIN_SHARING_INTERVAL));
}

void watch_work(struct space *space)
{
	if (work_take_timer(space, TIMER_SHARING))
		charge_copies(space);
	layout_work(space);
	if (!space->pid || space->state == SPACE_RELEASING) {
		work_cancel_timer(space, TIMER_WATCH);
		return;
	}
	if (work_take_timer(space, TIMER_WATCH)) {
		struct watch *watch = &space->watch;

		watch->interval =
			agent_pass_signals(space) ? 0 : watch->interval + watch->interval / 4;
		watch->interval = MIN(MAX(watch->interval, MIN_LOOK_INTERVAL), MAX_LOOK_INTERVAL);
		if (space->entry->scope != WIRE_SCOPE_CHOSEN)
			look(space);
	}

	/* All idle clients are looked at on the full second, so that the daemon wakes only once. */
	uint64_t delay = MAX(space->watch.interval, MIN_LOOK_INTERVAL);

	if (delay == MAX_LOOK_INTERVAL)
		delay -= space->pager->work.now % MAX_LOOK_INTERVAL;
	if (!work_timer_is_pending(space, TIMER_WATCH))
		work_set_timer(space, TIMER_WATCH, delay);
}
