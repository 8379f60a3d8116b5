/* Says why a process gives up no pages, for the log and for fassctl ps. */
#pragma once

#include "fassd/pager/account.h"

/* Notes what the client gives as its reason for having no agent. `cause` is an errno value, or 0.
 */
void unevictable_note(struct space *space, enum wire_unevictable kind, int cause);

/* A clause that can follow a colon, or NULL if nothing keeps the space from giving up pages. */
const char *unevictable_reason(const struct space *space);

/* Call it when a fault is served without room. Now and then it logs who is holding that room. */
void unevictable_note_excess(struct account *account);
