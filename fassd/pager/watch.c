#include "fassd/pager/watch.h"

#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/adoption.h"
#include "fassd/pager/obstacle.h"
#include "fassd/pager/space.h"

/* The time between two looks grows by a quarter while they find nothing. */
#define MIN_LOOK_INTERVAL (10 * MS)
#define MAX_LOOK_INTERVAL (1000 * MS)

/* More than an agent holds during an order. */
#define NOTABLE_GROWTH_BYTES ((int64_t)(128 * KIB))

/* Large programs have a few MiB of stacks and static data, which is not worth a warning. */
#define MIN_WARNING_BYTES (8 * MIB)

/* Most children exec or exit well within this. */
#define SHARING_TIME (500 * MS)
#define MIN_SHARING_INTERVAL (2 * MS)

/* It is negative if the kernel has swapped managed pages, and still shows growth. */
static int64_t unmanaged_balance(const struct space *space)
{
	return (int64_t)(process_anonymous_bytes(space->pid) -
			 space_address(space, space_present_pages(space)));
}

uint64_t watch_unmanaged_bytes(const struct space *space)
{
	int64_t bytes = unmanaged_balance(space);

	return (uint64_t)MAX(bytes, 0);
}

static void warn_if_over_budget(struct space *space)
{
	uint64_t bytes = (uint64_t)MAX(space->watch.unmanaged_bytes, 0);
	const char *cause = obstacle_of(space);

	if (space->watch.has_warned || bytes < MAX(space_budget_bytes(space), MIN_WARNING_BYTES))
		return;
	if (!cause && space->pager->config.evict == WIRE_EVICT_MOVE)
		cause = "it lies in stacks or other mappings that FASS leaves alone";
	else if (!cause)
		cause = "with evict = remap, only what libc's malloc() and mmap() return is paged";
	space->watch.has_warned = true;
	log_warning("pid %d (%s) has %s of anonymous memory outside its budget: %s", space->pid,
		    process_name(space->pid).text, units_size(bytes).text, cause);
}

static void look(struct space *space)
{
	struct watch *watch = &space->watch;
	int64_t bytes = unmanaged_balance(space);

	watch->interval = MIN(watch->interval + watch->interval / 4, MAX_LOOK_INTERVAL);
	watch->unmanaged_bytes = MIN(watch->unmanaged_bytes, bytes);
	if (bytes < watch->unmanaged_bytes + NOTABLE_GROWTH_BYTES || space->adopted.count)
		return;

	int found = adoption_scan(space, 0);

	/* Only what a scan has seen and left counts as known: more may have come since it began. */
	if (found > 0) {
		watch->interval = MIN_LOOK_INTERVAL;
	} else if (found == 0) {
		watch->unmanaged_bytes = bytes;
		warn_if_over_budget(space);
	}
}

void watch_set_scope(struct space *space, enum wire_scope scope, page_no hint)
{
	struct watch *watch = &space->watch;

	if (hint && scope == watch->scope &&
	    ranges_overlap(&space->registered, (struct range){hint, hint + 1}))
		return;
	watch->scope = scope;
	watch->unmanaged_bytes = MIN(watch->unmanaged_bytes, 0);
	watch->interval = MIN_LOOK_INTERVAL;
	space_set_alarm(space, ALARM_LOOK, watch->interval);
	if (hint)
		adoption_scan(space, hint);
}

void watch_fork(struct space *child, const struct space *parent)
{
	child->watch = (struct watch){
		.scope = parent->watch.scope,
		.interval = MIN_LOOK_INTERVAL,
		.has_warned = parent->watch.has_warned,
		.forked_at = child->pager->now,
		.parent = parent->pid,
		.inherited_pages = space_present_pages(child),
	};
	child->shared_pages = child->watch.inherited_pages;
	if (child->shared_pages == 0)
		return;
	child->watch.parent_faults = process_minor_faults(parent->pid);
	space_set_alarm(child, ALARM_SHARING, MIN_SHARING_INTERVAL);
}

static void charge_copies(struct space *child)
{
	const struct watch *watch = &child->watch;
	uint64_t age = child->pager->now - watch->forked_at;
	/* If the parent is gone, this wraps around, and all the pages are the child's. */
	uint64_t by_parent = process_minor_faults(watch->parent) - watch->parent_faults;
	uint64_t copies = MIN(by_parent, watch->inherited_pages) + process_minor_faults(child->pid);

	child->shared_pages = age < SHARING_TIME
				      ? watch->inherited_pages - MIN(watch->inherited_pages, copies)
				      : 0;
	if (child->shared_pages)
		space_set_alarm(child, ALARM_SHARING, MAX(age / 16, MIN_SHARING_INTERVAL));
}

void watch_tend(struct space *space)
{
	uint64_t now = space->pager->now;

	if (space_take_alarm(space, ALARM_SHARING))
		charge_copies(space);
	adoption_tend(space);
	if (space->watch.scope == WIRE_SCOPE_CHOSEN || !space->pid ||
	    space->errand.kind == ERRAND_RELEASE) {
		space->alarm[ALARM_LOOK] = 0;
		return;
	}
	if (space_take_alarm(space, ALARM_LOOK))
		look(space);
	/* All resting clients are looked at together, so that the daemon wakes only once for them.
	 */
	if (!space->alarm[ALARM_LOOK])
		space_set_alarm(space, ALARM_LOOK,
				space->watch.interval - (space->watch.interval == MAX_LOOK_INTERVAL
								 ? now % MAX_LOOK_INTERVAL
								 : 0));
}
