/* The client's side of the anchor, which common/channel.h describes. */
#pragma once

#include "common/wire.h"

#include <stdbool.h>

/* Returns NULL, with errno set, on failure. */
char *anchor_map(size_t page_bytes);
void anchor_unmap(char *anchor, size_t page_bytes);

/* Replaces the tag, in one step, with the memfd that the daemon sent. */
void anchor_set_tag(char *anchor, size_t page_bytes, int tag_fd);

/* Asks the daemon, by a fault, for this address space's token. */
struct wire_token anchor_token(const char *anchor);

/* Discards the token page, which makes the daemon wake the agent. */
void anchor_ring(char *anchor, size_t page_bytes);

/* Whether the userfaultfd was closed while pages may have been out. They would read as zeros. */
bool anchor_is_abandoned(char *anchor, size_t page_bytes);
