/* Why a process gives up no pages, in the words that the library and the daemon both use. */
#pragma once

#include "common/wire.h"

/* A clause that can follow a colon. `cause` is the errno value that goes with WIRE_NO_AGENT. */
const char *unevictable_text(enum wire_unevictable unevictable, int cause);
