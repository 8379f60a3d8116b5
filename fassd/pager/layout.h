/* Keeps a space's page map in step with its mappings. No page may be leaving when they change. */
#pragma once

#include "fassd/pager/state.h"

/* The pages are discarded; with layout_unmap(), their mapping too. */
void layout_discard(struct space *space, struct range range);
void layout_unmap(struct space *space, struct range range);

void layout_remap(struct space *space, const struct event *remap);

/* Whether the events so far leave any of the range mapped. */
bool layout_is_mapped(struct space *space, struct range range);

/* Gives a new space its parent's pages. They share the slots. */
void layout_inherit(struct space *child, struct space *parent);

/*
 * Takes pages that fork() left out off a child's map. An order for one of those could take a page
 * from whatever has been mapped there since. Returns false if that cannot be done now.
 */
bool layout_verify(struct space *space);

/* Registers a range. `present` has a bit for each of its first pages that is there already. */
int layout_manage(struct space *space, struct range range, struct wire_token present);

/* Unregisters all that is known to be registered. */
void layout_let_go(struct space *space);
