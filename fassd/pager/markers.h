/*
 * Some discards raise no event: MADV_GUARD_INSTALL is one, and a MADV_WIPEONFORK that the daemon
 * learns of too late is another. A missing page looks the same before and after, so its old bytes
 * would come back.
 *
 * Write-protecting a missing page leaves a marker in its page table entry. The kernel carries that
 * through mremap() and fork() as it would the page, and drops it wherever it would drop the page.
 * So the agent marks each page as soon as it has taken it, and a page whose marker has gone is
 * never brought back. Nothing is ever held up by the protection itself.
 *
 * Not every kernel has markers (uffd_abilities()). The agent also cannot set them while an event
 * is on its way, so the daemon sets those later.
 */
#pragma once

#include "fassd/pager/ranges.h"

struct space;

struct markers {
	struct range lacking; /* It covers the pages that are out and still need one. */
};

/* Call these when the space's pid is known, and before the space is freed. */
void markers_open(struct space *space);
void markers_close(struct space *space);

/* For a space that is taken over. */
void markers_restore(struct space *space);

/* A page has gone out without a marker. */
void markers_note_lack(struct space *space, page_no page);

/* The pages of `from` have moved within `space`, or have been copied to it. */
void markers_follow(struct space *space, const struct space *from);

/* Whether a page of the range is away and has no marker. */
bool markers_are_lacking(struct space *space, struct range range);

/* Sets the markers that are lacking, if it can be done now. */
void markers_work(struct space *space);

/*
 * Returns 1 if a page that was marked still is. Returns 0 if it was discarded, and then it holds
 * zeros from now on and is a new page in the map. Fails as uffd_copy() does.
 */
int markers_check(struct space *space, page_no page);

/* A quicker way for up to 64 pages: a bit for each that is sure to have its marker. */
uint64_t markers_survey(const struct space *space, struct range range);
