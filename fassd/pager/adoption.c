#include "fassd/pager/adoption.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <errno.h>

/* Smaller mappings, such as libraries' static data, are adopted only along with a neighbour. */
#define MIN_ADOPTED_BYTES (64 * KIB)

/* A stack has less than this in RAM before its thread starts, and after that has ended. */
#define SURE_DATA_BYTES MIB

/* libc's largest default guard, on arm64. */
#define MAX_GUARD_BYTES (64 * KIB)

/* In libc's descriptor of a thread, its id lies this near to the head of its robust list. */
#define DESCRIPTOR_REACH_BYTES 64

struct scan {
	struct space *space;
	page_no hint;
	struct ranges descriptors; /* libc's, of all threads but the first */
	struct range first_descriptor;
	uint64_t data_end;
	uint64_t heap_start;

	struct mapping previous;
	page_no run_first; /* where the present run of data mappings starts, or 0 outside one */
	bool wants_run;	   /* That run has a mapping that is worth adopting. */
	bool is_incomplete;
	struct ranges chosen; /* what is to be registered */
	struct ranges old;    /* what was registered before the scan */
};

static bool has_all(const struct mapping *mapping, unsigned flags)
{
	return (mapping->flags & flags) == flags;
}

static bool is_above_guard(const struct scan *scan, const struct mapping *mapping)
{
	const struct mapping *below = &scan->previous;
	unsigned kind = below->flags & (MAPPING_ANONYMOUS | MAPPING_READABLE | MAPPING_NO_RESERVE |
					MAPPING_NOT_INHERITED);

	return kind == MAPPING_ANONYMOUS && below->end == mapping->start &&
	       below->end - below->start <= MAX_GUARD_BYTES;
}

/*
 * libc keeps a thread's descriptor on its stack, and the kernel does not wait for that page when
 * the thread exits. So stacks must not be adopted, and nor must libfass's own memory. But a heap
 * can look like either, so a mapping that no thread runs on counts as data once it is large.
 */
static bool is_data(const struct scan *scan, const struct mapping *mapping)
{
	bool has_thread = ranges_overlap(&scan->descriptors, layout_pages_of(scan->space, mapping));
	bool looks_alike = is_above_guard(scan, mapping) ||
			   (mapping->flags &
			    (MAPPING_STACK_MARKS | MAPPING_HAS_GUARDS | MAPPING_NOT_INHERITED));

	if (has_all(mapping, MAPPING_STACK_MARKS) || (has_thread && looks_alike))
		return false;
	return mapping->anonymous_bytes >= SURE_DATA_BYTES || !(has_thread || looks_alike);
}

static bool is_in_scope(const struct scan *scan, const struct mapping *mapping)
{
	enum wire_scope scope = scan->space->entry->scope;
	const struct mapping *below = &scan->previous;

	if (scope == WIRE_SCOPE_ALL)
		return true;
	if (has_all(mapping, MAPPING_HEAP) && scope == WIRE_SCOPE_HEAP)
		return true;
	/* The static data that starts as zeros follows the rest. */
	return below->end == mapping->start && below->start < scan->data_end &&
	       scan->data_end <= below->end;
}

static bool may_adopt(const struct scan *scan, const struct mapping *mapping)
{
	/*
	 * A reservation that is not writable yet may become a stack. It is taken only if it looks
	 * like the rest of a thread's arena, which libc opens as the arena grows.
	 */
	return has_all(mapping, MAPPING_ANONYMOUS) && !has_all(mapping, MAPPING_SPECIAL) &&
	       (mapping->flags & (MAPPING_WRITABLE | MAPPING_NO_RESERVE)) &&
	       is_data(scan, mapping) && is_in_scope(scan, mapping);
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
 * the next. The heap and the first stack keep half of their gaps, to grow into.
 */
static void choose(void *context, const struct mapping *mapping)
{
	struct scan *scan = context;
	struct range pages = layout_pages_of(scan->space, mapping);
	page_no gap_first = layout_pages_of(scan->space, &scan->previous).end ?: pages.first;
	page_no middle = gap_first + (pages.first - gap_first) / 2;
	bool is_fit = may_adopt(scan, mapping);

	if (has_all(mapping, MAPPING_ANONYMOUS | MAPPING_WRITABLE | MAPPING_EXECUTABLE))
		agent_expect_code(scan->space);
	if (is_fit && has_all(mapping, MAPPING_REGISTERED))
		scan->is_incomplete |= !ranges_add(&scan->old, pages);
	if (is_fit && !has_all(mapping, MAPPING_HEAP) &&
	    scan->space->entry->scope == WIRE_SCOPE_ALL) {
		if (!scan->run_first)
			scan->run_first =
				has_all(&scan->previous, MAPPING_HEAP) ? middle : gap_first;
		scan->wants_run |= is_wanted(scan, mapping);
	} else {
		page_no end = has_all(mapping, MAPPING_GROWS_DOWN) ? middle : pages.first;

		if (scan->wants_run)
			ranges_add(&scan->chosen, (struct range){scan->run_first, end});
		/* Without address randomisation, the static data and the heap are one mapping. */
		if (scan->space->entry->scope == WIRE_SCOPE_STATIC &&
		    has_all(mapping, MAPPING_HEAP))
			pages.end =
				MIN(pages.end, scan->heap_start / scan->space->pager->page_bytes);
		if (is_fit && is_wanted(scan, mapping))
			ranges_add(&scan->chosen, pages);
		scan->run_first = 0;
		scan->wants_run = false;
	}
	scan->previous = *mapping;
}

static bool adopt(struct space *space, struct range range)
{
	layout_adopt(space, range);
	return true;
}

static bool keep(struct space *space, struct range range)
{
	layout_keep(space, range);
	return true;
}

/* Calls `visit` for each piece that was not registered before the scan, until it returns false. */
static bool each_new_piece(struct scan *scan, struct range part,
			   bool (*visit)(struct space *space, struct range piece))
{
	while (part.first < part.end) {
		struct range old = ranges_overlap(&scan->old, part)
					   ? ranges_first_within(&scan->old, part)
					   : (struct range){part.end, part.end};

		if (part.first < old.first &&
		    !visit(scan->space, (struct range){part.first, old.first}))
			return false;
		part.first = old.end;
	}
	return true;
}

/*
 * The second reading shows what was really registered. Anonymous memory that should not have been
 * is kept in RAM but stays registered, as it could be a mapping with pages out that has moved here.
 *
 * In a mapping that was registered before, a page that the map lacks may be one that madvise() has
 * reported and is about to discard. It must not be entered, or its old bytes could come back.
 */
static void sort_out(struct scan *scan, const struct mapping *mapping, struct range part)
{
	struct space *space = scan->space;

	if (!has_all(mapping, MAPPING_ANONYMOUS))
		space_unregister(space, part);
	else
		each_new_piece(scan, part, may_adopt(scan, mapping) ? adopt : keep);
}

static void confirm(void *context, const struct mapping *mapping)
{
	struct scan *scan = context;
	struct range rest = layout_pages_of(scan->space, mapping);

	while (has_all(mapping, MAPPING_REGISTERED) && rest.first < rest.end &&
	       ranges_overlap(&scan->chosen, rest)) {
		struct range part = ranges_first_within(&scan->chosen, rest);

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

static bool note_unsorted(struct space *space, struct range range)
{
	return ranges_add(&space->layout.unsorted, range);
}

static void begin(struct scan *scan)
{
	const struct space *space = scan->space;

	if (space->entry->scope != WIRE_SCOPE_ALL) {
		scan->data_end = process_data_end(space->pid);
		scan->heap_start = process_heap_start(space->pid);
	}
}

static void finish(struct scan *scan)
{
	struct space *space = scan->space;

	scan->previous = (struct mapping){0};
	/* A thread may have started meanwhile, and one may have its stack within a heap. */
	process_each_robust_list(space->pid, note_descriptor, scan);
	for (uint32_t at = 0; at < scan->descriptors.count; at++)
		if (ranges_overlap(&scan->chosen, scan->descriptors.range[at]))
			layout_keep(space, scan->descriptors.range[at]);
	mappings_each(space->pid, confirm, scan);
	ranges_free(&space->layout.unsorted);
}

static void end(struct scan *scan)
{
	ranges_free(&scan->descriptors);
	ranges_free(&scan->chosen);
	ranges_free(&scan->old);
}

void adoption_resume(struct space *space)
{
	struct scan scan = {.space = space};

	if (space->layout.unsorted.count == 0)
		return;
	if (!ranges_add_moved(&scan.chosen, &space->layout.unsorted, RANGE_ALL, 0))
		space_set_flags(space, SPACE_KEEPS_ALL, true);
	begin(&scan);
	finish(&scan);
	end(&scan);
}

static int run(struct scan *scan)
{
	struct space *space = scan->space;
	int status = 1;

	begin(scan);
	process_each_robust_list(space->pid, note_descriptor, scan);
	if (!layout_each_mapping(space, choose, scan) || scan->is_incomplete)
		return -EAGAIN;
	/* The first thread's descriptor is in the loader's memory, which often merges with data. */
	ranges_remove(&scan->chosen, scan->first_descriptor);
	if (scan->chosen.count == 0)
		return 0;
	for (uint32_t at = scan->chosen.count; at-- > 0;) {
		struct range range = scan->chosen.range[at];

		if (each_new_piece(scan, range, doubts_clear_range) &&
		    each_new_piece(scan, range, note_unsorted) &&
		    doubts_register(space, range) >= 0)
			continue;
		/* Something else has been mapped there, or the program has its own userfaultfd. */
		ranges_remove(&scan->chosen, range);
		ranges_remove(&space->layout.unsorted, range);
		status = -EAGAIN;
	}
	finish(scan);
	layout_work(space);
	return status;
}

int adoption_scan(struct space *space, page_no hint)
{
	struct scan scan = {.space = space, .hint = hint};
	uint64_t began_at = clock_ns();

	if (space->entry->scope < WIRE_SCOPE_HEAP || space->state != SPACE_SERVED ||
	    (space->flags & (SPACE_BROKEN | SPACE_NO_AGENT | SPACE_PINNED | SPACE_KEEPS_ALL)))
		return 0;
	if (began_at < space->user->next_scan_at || !layout_is_current(space) ||
	    !layout_verify(space))
		return -EAGAIN;

	int status = run(&scan);

	user_note_scan(space->user, began_at);
	end(&scan);
	return status;
}
