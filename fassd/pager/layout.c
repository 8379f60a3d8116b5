#include "fassd/pager/layout.h"

#include "fassd/kernel/uffd.h"
#include "fassd/pager/space.h"

#include <errno.h>

void layout_discard(struct space *space, struct range range)
{
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_ANY)
		space_forget_page(space, page);
	pagemap_prune(&space->map, range);
	ranges_remove(&space->adopted, range);
}

void layout_unmap(struct space *space, struct range range)
{
	layout_discard(space, range);
	ranges_remove(&space->registered, range);
	ranges_remove(&space->kept, range);
}

static bool is_away(struct entry entry)
{
	return entry.state == PAGE_OUT || entry.state == PAGE_LOST;
}

void layout_remap(struct space *space, const struct event *remap)
{
	/* For a moment the pages have leaves in both places. */
	int64_t loan = space->map.count + 1;

	layout_discard(space, event_target(remap));
	*space->map.quota += loan;
	PAGEMAP_FOR_EACH(page, &space->map, remap->range, PAGES_ANY) {
		struct entry entry = pagemap_get(&space->map, page);

		if (pagemap_set(&space->map, remap->to + (page - remap->range.first), entry)) {
			pagemap_set(&space->map, page, (struct entry){0});
			continue;
		}
		if (is_away(entry))
			space_break(space, "no memory to follow its mremap()");
		space_forget_page(space, page);
	}
	pagemap_prune(&space->map, remap->range);
	*space->map.quota -= loan;
	ranges_add(&space->registered, event_target(remap));
	ranges_add_moved(&space->adopted, &space->adopted, remap->range, remap->to);
	ranges_remove(&space->adopted, remap->range);
	space->is_pinned |= !ranges_add_moved(&space->kept, &space->kept, remap->range, remap->to);
}

bool layout_is_mapped(struct space *space, struct range range)
{
	/* A mapping that grows in place raises no event, so pages are evidence too. */
	unsigned states = space->is_unverified ? PAGES(OUT) : PAGES_ANY;

	return ranges_overlap(&space->registered, range) ||
	       pagemap_next(&space->map, range, states) != PAGE_NO_END;
}

struct range layout_pages_of(const struct space *space, const struct mapping *mapping)
{
	size_t page_bytes = space->pager->page_bytes;

	return (struct range){mapping->start / page_bytes, mapping->end / page_bytes};
}

void layout_prove(struct proof *proof, const struct space *space, const struct mapping *mapping)
{
	struct range pages = layout_pages_of(space, mapping);

	if (range_has(pages, space->anchor + ANCHOR_BEACON))
		proof->has_beacon = mapping->flags & MAPPING_REGISTERED;
	if (pages.first == space->anchor + ANCHOR_TAG)
		proof->has_tag = mapping->tag == space->tag;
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

		if (!is_away(entry))
			entry.state = PAGE_RESIDENT;
		entry.was_shared = false;
		if (pagemap_set(&child->map, page, entry)) {
			if (entry.slot != SLOT_NONE)
				store_share(child->pager->store, entry.slot, entry_hold(entry));
		} else if (is_away(entry)) {
			return false;
		}
	}
	return true;
}

void layout_inherit(struct space *child, struct space *parent)
{
	struct pager *pager = child->pager;

	child->is_unverified = true;
	child->is_pinned = !ranges_add_moved(&child->kept, &parent->kept, RANGE_ALL, 0);
	if (parent->health == SPACE_BROKEN || pager->space_count > STORE_MAX_HOLDERS ||
	    !copy_map(child, parent)) {
		space_break(child, "a fork is past the limit on managed memory, or there is none");
		return;
	}
	if (!child->map.pages[PAGE_OUT] && !child->map.pages[PAGE_LOST])
		return;

	/* No event tells of MADV_WIPEONFORK, and the child cannot be looked at yet. */
	pid_t pid = space_find_pid(parent);
	int status = pid ? mappings_each(pid, drop_if_not_inherited, child) : -ESRCH;

	if (status == -EMFILE && descriptors_use_spares(&pager->descriptors))
		status = mappings_each(pid, drop_if_not_inherited, child);
	if (status < 0 && status != -ESRCH)
		space_break(child, "its parent's mappings cannot be read, so it might be given "
				   "pages that fork() should wipe");
}

struct survey {
	struct space *space;
	struct ranges registered;
	bool is_whole;
};

static void note_if_registered(void *context, const struct mapping *mapping)
{
	struct survey *survey = context;

	if (mapping->flags & MAPPING_REGISTERED)
		survey->is_whole &=
			ranges_add(&survey->registered, layout_pages_of(survey->space, mapping));
}

bool layout_verify(struct space *space)
{
	struct survey survey = {.space = space, .is_whole = true};
	page_no hole = 0;

	if (!space->is_unverified)
		return true;
	/* No event is read meanwhile: if none is on its way afterwards, the survey fits the map. */
	if (space->backlog.count || space->map.pages[PAGE_LEAVING] ||
	    mappings_each(space->pid, note_if_registered, &survey) < 0 || !survey.is_whole ||
	    space_probe(space) < 0 ||
	    !ranges_overlap(&survey.registered, (struct range){space->anchor, space->anchor + 1})) {
		ranges_free(&survey.registered);
		return false;
	}
	for (uint32_t at = 0; at < survey.registered.count; at++) {
		layout_discard(space, (struct range){hole, survey.registered.range[at].first});
		hole = survey.registered.range[at].end;
	}
	layout_discard(space, (struct range){hole, PAGE_NO_END});
	ranges_free(&space->registered);
	space->registered = survey.registered;
	space->is_unverified = false;
	space_recount(space);
	return true;
}

/* Whether the page is there, in a registered mapping. If it was missing, it is zeros now. */
static bool confirm_present(struct space *space, page_no page)
{
	struct pager *pager = space->pager;
	int64_t status =
		uffd_copy(space->uffd, space_address(space, page), pager->zeros, pager->page_bytes);

	/* With remap the agent's own events are often on their way. Registering ignores those. */
	if (status == -EAGAIN)
		return uffd_register(space->uffd, space_address(space, page), pager->page_bytes) ==
		       0;
	return status > 0 || status == -EEXIST;
}

static void adopt(struct space *space, struct range range, struct wire_token present)
{
	bool is_confirmed = false;

	/* Downwards: another thread may have cut the top off the heap since the client looked. */
	for (page_no at = MIN(range.end - range.first, 8 * sizeof(present)); at-- > 0;) {
		page_no page = range.first + at;

		if (!(present.word[at / 64] >> at % 64 & 1) ||
		    pagemap_get(&space->map, page).state != PAGE_EMPTY)
			continue;
		is_confirmed = is_confirmed || confirm_present(space, page);
		if (is_confirmed)
			pagemap_set(&space->map, page,
				    (struct entry){.state = PAGE_RESIDENT, .use = use_new()});
	}
}

int layout_manage(struct space *space, struct range range, struct wire_token present)
{
	if (pagemap_next(&space->map, range, PAGES_ANY) != PAGE_NO_END)
		layout_verify(space);

	int status = uffd_register(space->uffd, space_address(space, range.first),
				   space_address(space, range.end - range.first));

	if (status < 0)
		return status;
	ranges_add(&space->registered, range);
	if (space->backlog.count == 0)
		adopt(space, range, present);
	space_recount(space);
	return 0;
}

int layout_cede(struct space *space, struct range range)
{
	layout_verify(space);
	if (pagemap_next(&space->map, range, PAGES_ANY) != PAGE_NO_END ||
	    ranges_around(&space->registered, range.first).end < range.end)
		return -EBUSY;

	int status = uffd_unregister(space->uffd, space_address(space, range.first),
				     space_address(space, range.end - range.first));

	if (status == 0)
		layout_unmap(space, range);
	return status;
}

void layout_let_go(struct space *space)
{
	for (uint32_t at = 0; at < space->registered.count; at++) {
		struct range range = space->registered.range[at];

		uffd_unregister(space->uffd, space_address(space, range.first),
				space_address(space, range.end - range.first));
	}
}
