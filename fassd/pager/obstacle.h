/* Says why a process gives up no pages, for the log and for fassctl ps. */
#pragma once

#include "fassd/pager/state.h"

/* A clause that can follow a colon, or NULL if nothing keeps the space from giving pages. */
const char *obstacle_of(const struct space *space);

/* Warns, now and then, that a fault was served with no room, and names who holds that room. */
void obstacle_note_excess(struct account *account);
