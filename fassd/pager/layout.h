/* Keeps a space's page map in step with its mappings. No page may be leaving when they change. */
#pragma once

#include "fassd/kernel/mappings.h"
#include "fassd/pager/state.h"

struct range layout_pages_of(const struct space *space, const struct mapping *mapping);

/*
 * A pid may have come to mean another program, even a set-id one. Its mappings are the space's if
 * they show the anchor: registered, and with the space's tag.
 */
struct proof {
	bool has_beacon;
	bool has_tag;
};

void layout_prove(struct proof *proof, const struct space *space, const struct mapping *mapping);

static inline bool layout_is_proved(struct proof proof)
{
	return proof.has_beacon && proof.has_tag;
}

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

/* Unregisters a range, unless it has a page or is not all registered. */
int layout_cede(struct space *space, struct range range);

/* Unregisters all that is known to be registered. */
void layout_let_go(struct space *space);
