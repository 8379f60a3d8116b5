/*
 * What the daemon knows of a space's mappings, and what each change to them does to the page map.
 * No page may be leaving when they change.
 *
 * Events report nearly everything, with one gap. The event for a fork does not say which mappings
 * the child lacks, or has empty, because of MADV_DONTFORK and MADV_WIPEONFORK. Nor does it say who
 * the child is, so the child's mappings cannot be read yet. Two checks close the gap:
 *
 *   - If pages are out, the daemon reads those flags from the parent at the fork. Otherwise a
 *     fault could bring the child a page that it should not have.
 *   - Before the child's first batch, its map is checked against its own mappings. Otherwise the
 *     batch could take a page from whatever the child has mapped there since.
 */
#pragma once

#include "common/wire.h"
#include "fassd/kernel/mappings.h"
#include "fassd/pager/backlog.h"

struct space;

struct layout {
	struct ranges registered;
	struct ranges kept;    /* These pages never leave, as the kernel would not wait for them. */
	struct ranges adopted; /* These are registered, but their pages are not yet in the map. */
	struct ranges unsorted; /* Adoption is registering these, and has yet to look at them. */
};

void layout_free(struct space *space);

struct range layout_pages_of(const struct space *space, const struct mapping *mapping);

/*
 * As mappings_each() for the space's pid, but returns whether the mappings were the space's own.
 * A pid may have come to mean another program, even a set-id one. So they count only if they show
 * the anchor, registered and with the space's tag. `visit` may be NULL.
 */
bool layout_each_mapping(const struct space *space,
			 void (*visit)(void *context, const struct mapping *mapping),
			 void *context);

/* These apply an event. The first discards pages, and the second their mapping too. */
void layout_discard(struct space *space, struct range range);
void layout_unmap(struct space *space, struct range range);

/* The target has been discarded. It can be done again if it was cut short, as can those two. */
void layout_mremap(struct space *space, const struct event *event);

/* Forgets the range's mapping and its pages in RAM, but keeps those that are away. */
void layout_forget_present(struct space *space, struct range range);

/* Whether every event that was read has been applied, and has left no doubt (doubts.h). */
bool layout_is_current(const struct space *space);

/* For struct backlog_view, with a space as the context. */
bool layout_is_mapped(void *context, struct range range);

/* Gives a new space its parent's pages. They share the handles, so nothing is written again. */
void layout_inherit(struct space *child, struct space *parent);

/* Takes pages that fork() left out off a child's map. Returns false if it cannot be done now. */
bool layout_verify(struct space *space);

/* Notes a range that is registered. `present` has a bit for each of its first pages in RAM. */
void layout_manage(struct space *space, struct range range, struct wire_token present);

/* Notes a range that adoption has registered. */
void layout_adopt(struct space *space, struct range range);

/* Enters some of the pages that the adopted ranges have, and comes back for the rest. */
void layout_work(struct space *space);

/* From now on, no page of the range is put in a batch. */
void layout_keep(struct space *space, struct range range);

/* Unregisters a range, unless it has a page or is not all registered. */
int layout_cede(struct space *space, struct range range);
