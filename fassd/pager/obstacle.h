/* Says why a process gives up no pages, for the log and for fassctl ps. */
#pragma once

#include "fassd/pager/account.h"

/* What the client gives as its reason for having no agent. */
struct obstacle {
	enum wire_obstacle kind;
	int cause; /* an errno value, or 0 */
};

void obstacle_note(struct space *space, enum wire_obstacle kind, int cause);

/* A clause that can follow a colon, or NULL if nothing keeps the space from giving up pages. */
const char *obstacle_of(const struct space *space);

/* Call it when a fault is served without room. Now and then it logs who is holding that room. */
void obstacle_note_excess(struct account *account);
