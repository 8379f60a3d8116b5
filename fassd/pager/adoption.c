#include "fassd/pager/adoption.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/space.h"
#include "fassd/pager/user.h"

#include <errno.h>
#include <unistd.h>

/* Smaller mappings, such as libraries' static data, are adopted only along with a neighbour. */
#define MIN_ADOPTED_BYTES (64 * KIB)

/* libc's largest default guard, on arm64. */
#define MAX_GUARD_BYTES (64 * KIB)

/* In libc's descriptor of a thread, its id lies this near to the head of its robust list. */
#define DESCRIPTOR_REACH_BYTES 64

/* Pages looked at between two polls, so that faults do not wait long. */
#define SLICE_PAGES 65536

struct scan {
	struct space *space;
	page_no hint;
	struct ranges descriptors; /* of threads other than the first */
	struct range first_descriptor;

	struct mapping previous;
	page_no run_first; /* where the run of data mappings starts that the previous one is in, or
			      0 */
	bool wants_run;
	struct proof proof;
	bool is_incomplete;
	struct ranges claimed; /* to be registered */
	struct ranges old;     /* of that, what was registered before */
};

static bool has_all(const struct mapping *mapping, unsigned flags)
{
	return (mapping->flags & flags) == flags;
}

static bool is_plain(const struct mapping *mapping)
{
	return has_all(mapping, MAPPING_ANONYMOUS) &&
	       !(mapping->flags & (MAPPING_SPECIAL | MAPPING_NOT_INHERITED));
}

/*
 * libc keeps a thread's descriptor on its stack, and the kernel does not wait for that page when
 * the thread exits. A stack shows by the descriptor while it has a thread, and by its guard always.
 */
static bool is_stack(const struct scan *scan, const struct mapping *mapping)
{
	const struct mapping *below = &scan->previous;
	unsigned kind = below->flags & (MAPPING_ANONYMOUS | MAPPING_READABLE | MAPPING_NO_RESERVE |
					MAPPING_NOT_INHERITED);

	return (kind == MAPPING_ANONYMOUS && below->end == mapping->start &&
		below->end - below->start <= MAX_GUARD_BYTES) ||
	       ranges_overlap(&scan->descriptors, layout_pages_of(scan->space, mapping));
}

static bool may_adopt(const struct scan *scan, const struct mapping *mapping)
{
	/* libc opens the rest of a thread's arena as that grows. Other reservations may be stacks.
	 */
	return is_plain(mapping) && (mapping->flags & (MAPPING_WRITABLE | MAPPING_NO_RESERVE)) &&
	       !is_stack(scan, mapping) &&
	       (scan->space->watch.scope == WIRE_SCOPE_ALL || has_all(mapping, MAPPING_HEAP));
}

static bool is_wanted(const struct scan *scan, const struct mapping *mapping)
{
	return !has_all(mapping, MAPPING_REGISTERED) &&
	       (mapping->anonymous_bytes >= MIN_ADOPTED_BYTES ||
		range_has(layout_pages_of(scan->space, mapping), scan->hint));
}

/*
 * The program may unmap, move or grow its mappings before we register them. If one then lay across
 * the end of what we register, it would be split, and the program's next mremap() of it would fail.
 * So we register a whole run of data mappings at once, with the gaps, from one lasting mapping to
 * the next. The heap and the first stack grow into their gaps, and keep half.
 */
static void choose(void *context, const struct mapping *mapping)
{
	struct scan *scan = context;
	struct range pages = layout_pages_of(scan->space, mapping);
	struct range gap = {layout_pages_of(scan->space, &scan->previous).end ?: pages.first,
			    pages.first};
	page_no middle = gap.first + (gap.end - gap.first) / 2;
	bool is_data = may_adopt(scan, mapping);

	if (is_data && !has_all(mapping, MAPPING_HEAP)) {
		if (!scan->run_first)
			scan->run_first =
				has_all(&scan->previous, MAPPING_HEAP) ? middle : gap.first;
		scan->wants_run |= is_wanted(scan, mapping);
		if (has_all(mapping, MAPPING_REGISTERED))
			scan->is_incomplete |= !ranges_add(&scan->old, pages);
	} else {
		page_no end = has_all(mapping, MAPPING_GROWS_DOWN) ? middle : gap.end;

		if (scan->wants_run)
			ranges_add(&scan->claimed, (struct range){scan->run_first, end});
		if (is_data && is_wanted(scan, mapping))
			ranges_add(&scan->claimed, pages);
		scan->run_first = 0;
		scan->wants_run = false;
	}
	layout_prove(&scan->proof, scan->space, mapping);
	scan->previous = *mapping;
}

/*
 * In a mapping that was registered before, a page that the map lacks may be one that madvise() has
 * reported and is about to discard. It must not be entered, or its old bytes could come back.
 */
static void adopt_if_new(struct scan *scan, struct range part)
{
	while (part.first < part.end) {
		struct range old = ranges_overlap(&scan->old, part)
					   ? ranges_first_within(&scan->old, part)
					   : (struct range){part.end, part.end};

		ranges_add(&scan->space->adopted, (struct range){part.first, old.first});
		part.first = old.end;
	}
}

/* Anonymous memory is never unregistered: it could be a mapping with pages out that moved here. */
static void sort_out(struct scan *scan, const struct mapping *mapping, struct range part)
{
	struct space *space = scan->space;

	if (!has_all(mapping, MAPPING_ANONYMOUS))
		uffd_unregister(space->uffd, space_address(space, part.first),
				space_address(space, part.end - part.first));
	else if (may_adopt(scan, mapping))
		adopt_if_new(scan, part);
	else
		space->is_pinned |= !ranges_add(&space->kept, part);
}

static void confirm(void *context, const struct mapping *mapping)
{
	struct scan *scan = context;
	struct range rest = layout_pages_of(scan->space, mapping);

	while (has_all(mapping, MAPPING_REGISTERED) && rest.first < rest.end &&
	       ranges_overlap(&scan->claimed, rest)) {
		struct range part = ranges_first_within(&scan->claimed, rest);

		sort_out(scan, mapping, part);
		rest.first = part.end;
	}
	scan->previous = *mapping;
}

static void note_descriptor(void *context, bool is_first_thread, uint64_t address)
{
	struct scan *scan = context;
	size_t page_bytes = scan->space->pager->page_bytes;
	struct range pages = {(address - MIN(address, DESCRIPTOR_REACH_BYTES)) / page_bytes,
			      (address + DESCRIPTOR_REACH_BYTES) / page_bytes + 1};

	if (is_first_thread)
		scan->first_descriptor = pages;
	else
		ranges_add(&scan->descriptors, pages);
}

static int run(struct scan *scan)
{
	struct space *space = scan->space;
	int status = 1;

	process_each_robust_list(space->pid, note_descriptor, scan);
	if (mappings_each(space->pid, choose, scan) < 0 || !layout_is_proved(scan->proof) ||
	    scan->is_incomplete)
		return -EAGAIN;
	/* That one lies in memory of the loader's, with which the program's own often merges. */
	ranges_remove(&scan->claimed, scan->first_descriptor);
	if (scan->claimed.count == 0)
		return 0;
	for (uint32_t at = scan->claimed.count; at-- > 0;) {
		struct range range = scan->claimed.range[at];

		if (uffd_register(space->uffd, space_address(space, range.first),
				  space_address(space, range.end - range.first)) == 0)
			continue;
		/* Something else has been mapped there, or the program has its own userfaultfd. */
		ranges_remove(&scan->claimed, range);
		status = -EAGAIN;
	}
	scan->previous = (struct mapping){0};
	mappings_each(space->pid, confirm, scan);
	adoption_tend(space);
	return status;
}

int adoption_scan(struct space *space, page_no hint)
{
	struct scan scan = {.space = space, .hint = hint};
	uint64_t began_at = clock_ns();

	if (space->watch.scope < WIRE_SCOPE_HEAP || !space->agent.is_ready || space->is_pinned ||
	    space->health != SPACE_SOUND || space->errand.kind == ERRAND_RELEASE)
		return 0;
	if (began_at < space->user->next_scan_at || space->backlog.count || !layout_verify(space))
		return -EAGAIN;

	int status = run(&scan);

	user_note_scan(space->user, began_at);
	ranges_free(&scan.descriptors);
	ranges_free(&scan.claimed);
	ranges_free(&scan.old);
	return status;
}

static void enter_page(void *context, uint64_t page)
{
	struct space *space = context;

	if (pagemap_get(&space->map, page).state == PAGE_EMPTY)
		pagemap_set(&space->map, page,
			    (struct entry){.state = PAGE_RESIDENT, .use = use_new()});
}

void adoption_tend(struct space *space)
{
	if (space->adopted.count == 0)
		return;
	/* An event that is on its way may concern these ranges, and would cut them out. */
	if (space->backlog.count || space_probe(space) < 0) {
		space_set_alarm(space, ALARM_RETRY, MS);
		return;
	}

	int pagemap = process_open(space->pid, "pagemap");

	for (uint64_t allowed = SLICE_PAGES; allowed && space->adopted.count;) {
		struct range slice = space->adopted.range[0];

		slice.end = MIN(slice.end, slice.first + allowed);
		allowed -= slice.end - slice.first;
		ranges_add(&space->registered, slice);
		ranges_remove(&space->adopted, slice);
		pages_each_present(pagemap, slice.first, slice.end - slice.first, enter_page,
				   space);
	}
	if (pagemap >= 0)
		close(pagemap);
	space_recount(space);
	if (space->adopted.count)
		space_touch_later(space);
}
