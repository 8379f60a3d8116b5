#include "fassd/pager/layout.h"

#include "fassd/kernel/pages.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <unistd.h>

/* So many adopted pages are looked at between two polls, so that faults do not wait long. */
#define SLICE_PAGES 65536

void layout_free(struct space *space)
{
	ranges_free(&space->layout.registered);
	ranges_free(&space->layout.kept);
	ranges_free(&space->layout.adopted);
	ranges_free(&space->layout.unsorted);
}

void layout_discard(struct space *space, struct range range)
{
	space_discard(space, range);
	ranges_remove(&space->layout.adopted, range);
}

void layout_unmap(struct space *space, struct range range)
{
	layout_discard(space, range);
	ranges_remove(&space->layout.registered, range);
	ranges_remove(&space->layout.kept, range);
}

void layout_forget_present(struct space *space, struct range range)
{
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_ANY & ~PAGES_AWAY)
		space_drop_page(space, page, PAGE_EMPTY);
	pagemap_prune(&space->map, range);
	ranges_remove(&space->layout.adopted, range);
	ranges_remove(&space->layout.registered, range);
}

bool layout_is_current(const struct space *space)
{
	return space->events.backlog.count == 0 && space->doubts.ranges.count == 0;
}

void layout_mremap(struct space *space, const struct event *event)
{
	struct layout *layout = &space->layout;

	space_move_pages(space, event->range, event->to);
	ranges_add(&layout->registered, event_target(event));
	ranges_add_moved(&layout->adopted, &layout->adopted, event->range, event->to);
	ranges_remove(&layout->adopted, event->range);
	if (!ranges_add_moved(&layout->kept, &layout->kept, event->range, event->to))
		space_set_flags(space, SPACE_KEEPS_ALL, true);
}

void layout_keep(struct space *space, struct range range)
{
	if (!ranges_add(&space->layout.kept, range))
		space_set_flags(space, SPACE_KEEPS_ALL, true);
}

bool layout_is_mapped(void *context, struct range range)
{
	struct space *space = context;
	/* A mapping that grows in place raises no event, so pages are evidence too. */
	unsigned states = space->entry->is_unverified ? PAGES(OUT) : PAGES_ANY;

	if (ranges_overlap(&space->layout.registered, range))
		return true;
	/* The pages that are in doubt have had their event. */
	for (page_no page; (page = pagemap_next(&space->map, range, states)) != PAGE_NO_END;) {
		range.first = ranges_around(&space->doubts.ranges, page).end;
		if (range.first == 0)
			return true;
	}
	return false;
}

struct range layout_pages_of(const struct space *space, const struct mapping *mapping)
{
	size_t page_bytes = space->pager->page_bytes;

	return (struct range){mapping->start / page_bytes, mapping->end / page_bytes};
}

struct proof {
	const struct space *space;
	void (*visit)(void *context, const struct mapping *mapping);
	void *context;
	bool has_token_page;
	bool has_tag;
};

static void prove(void *context, const struct mapping *mapping)
{
	struct proof *proof = context;
	struct range pages = layout_pages_of(proof->space, mapping);

	if (range_has(pages, proof->space->anchor + ANCHOR_TOKEN))
		proof->has_token_page = mapping->flags & MAPPING_REGISTERED;
	if (pages.first == proof->space->anchor + ANCHOR_TAG)
		proof->has_tag = mapping->tag == proof->space->tag;
	if (proof->visit)
		proof->visit(proof->context, mapping);
}

bool layout_each_mapping(const struct space *space,
			 void (*visit)(void *context, const struct mapping *mapping), void *context)
{
	struct proof proof = {.space = space, .visit = visit, .context = context};

	return mappings_each(space->pid, prove, &proof) >= 0 && proof.has_token_page &&
	       proof.has_tag;
}

static void drop_if_not_inherited(void *context, const struct mapping *mapping)
{
	if (mapping->flags & MAPPING_NOT_INHERITED)
		layout_discard(context, layout_pages_of(context, mapping));
}

static bool copy_map(struct space *child, struct space *parent)
{
	PAGEMAP_FOR_EACH(page, &parent->map, RANGE_ALL, PAGES_ANY) {
		struct entry entry = pagemap_get(&parent->map, page);

		if (!entry_is_away(entry))
			entry.state = PAGE_RESIDENT;
		entry.was_shared = false;
		if (space_set_page(child, page, entry)) {
			if (entry.handle != HANDLE_NONE)
				pool_share(child->pager->pool, entry.handle, entry_hold(entry));
		} else if (entry_is_away(entry)) {
			return false;
		}
	}
	return true;
}

void layout_inherit(struct space *child, struct space *parent)
{
	struct pager *pager = child->pager;

	child->entry->is_unverified = true;
	if (!ranges_add_moved(&child->layout.kept, &parent->layout.kept, RANGE_ALL, 0))
		space_set_flags(child, SPACE_KEEPS_ALL, true);
	if ((parent->flags & SPACE_BROKEN) || pager->users.spaces > POOL_MAX_HOLDERS ||
	    !copy_map(child, parent)) {
		space_break(child, "a fork is past the limit on managed memory, or there is none");
		return;
	}
	if (!child->map.pages[PAGE_OUT] && !child->map.pages[PAGE_LOST])
		return;

	pid_t pid = space_find_pid(parent);
	int status = pid ? mappings_each(pid, drop_if_not_inherited, child) : -ESRCH;

	if (status == -EMFILE && descriptors_use_spares(&pager->descriptors))
		status = mappings_each(pid, drop_if_not_inherited, child);
	if (status < 0 && status != -ESRCH)
		space_break(child, "its parent's mappings cannot be read, so it might be given "
				   "pages that fork() should wipe");
}

struct listing {
	struct space *space;
	struct ranges registered;
	bool is_whole;
};

static void note_if_registered(void *context, const struct mapping *mapping)
{
	struct listing *listing = context;

	if (mapping->flags & MAPPING_REGISTERED)
		listing->is_whole &=
			ranges_add(&listing->registered, layout_pages_of(listing->space, mapping));
}

bool layout_verify(struct space *space)
{
	struct listing listing = {.space = space, .is_whole = true};
	page_no hole = 0;

	if (!space->entry->is_unverified)
		return true;
	/*
	 * No event is read while the mappings are. So if the probe finds none on its way
	 * afterwards, the mappings have not changed since the last event that was applied.
	 */
	if (space->events.backlog.count || space->map.pages[PAGE_LEAVING] ||
	    mappings_each(space->pid, note_if_registered, &listing) < 0 || !listing.is_whole ||
	    space_probe(space) < 0 ||
	    !ranges_overlap(&listing.registered, range_of(space->anchor))) {
		ranges_free(&listing.registered);
		return false;
	}
	for (uint32_t at = 0; at < listing.registered.count; at++) {
		layout_discard(space, (struct range){hole, listing.registered.range[at].first});
		hole = listing.registered.range[at].end;
	}
	layout_discard(space, (struct range){hole, PAGE_NO_END});
	ranges_free(&space->layout.registered);
	ranges_add_moved(&space->layout.registered, &listing.registered, RANGE_ALL, 0);
	ranges_free(&listing.registered);
	vault_barrier(space->pager->vault);
	space->entry->is_unverified = false;
	return true;
}

/* Whether the page is there, in a registered mapping. If it was missing, it is zeros now. */
static bool confirm_present(struct space *space, page_no page)
{
	int64_t status = space_fill(space, page, space->pager->zeros);

	/* An event that is on its way makes a copy fail, but not a registration. */
	if (status == -EAGAIN)
		return space_register(space, range_of(page)) == 0;
	return status > 0 || status == -EEXIST;
}

static void enter_present(struct space *space, struct range range, struct wire_token present)
{
	bool is_confirmed = false;

	/*
	 * Another thread may have cut the top off the heap since the client looked. So this goes
	 * downwards, and believes the client from the first page that is confirmed.
	 */
	for (page_no at = MIN(range.end - range.first, 8 * sizeof(present)); at-- > 0;) {
		page_no page = range.first + at;

		if (!(present.word[at / 64] >> at % 64 & 1) ||
		    pagemap_get(&space->map, page).state != PAGE_EMPTY)
			continue;
		is_confirmed = is_confirmed || confirm_present(space, page);
		if (is_confirmed)
			space_add_page(space, page);
	}
}

void layout_manage(struct space *space, struct range range, struct wire_token present)
{
	ranges_add(&space->layout.registered, range);
	if (space->events.backlog.count == 0)
		enter_present(space, range, present);
}

int layout_cede(struct space *space, struct range range)
{
	layout_verify(space);
	if (pagemap_next(&space->map, range, PAGES_ANY) != PAGE_NO_END ||
	    ranges_around(&space->layout.registered, range.first).end < range.end)
		return -EBUSY;

	int status = space_unregister(space, range);

	if (status == 0)
		layout_unmap(space, range);
	return status;
}

void layout_adopt(struct space *space, struct range range)
{
	ranges_add(&space->layout.adopted, range);
	work_schedule(space);
}

static void enter_page(void *space, uint64_t page)
{
	space_add_page(space, page);
}

void layout_work(struct space *space)
{
	struct layout *layout = &space->layout;

	if (layout->adopted.count == 0)
		return;
	/* An event that is on its way may concern these ranges, and would cut them out. */
	if (!layout_is_current(space) || space_probe(space) < 0) {
		work_set_timer(space, TIMER_RETRY, MS);
		return;
	}

	int pagemap = process_open(space->pid, "pagemap");

	for (uint64_t allowed = SLICE_PAGES; allowed && layout->adopted.count;) {
		struct range slice = layout->adopted.range[0];

		slice.end = MIN(slice.end, slice.first + allowed);
		allowed -= slice.end - slice.first;
		ranges_add(&layout->registered, slice);
		pages_each_present(pagemap, slice.first, slice.end - slice.first, enter_page,
				   space);
		ranges_remove(&layout->adopted, slice);
	}
	if (pagemap >= 0)
		close(pagemap);
	if (layout->adopted.count)
		work_defer(space);
}
