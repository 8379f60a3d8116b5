/* The daemon's end of a client's agent: the channel and the socket that wakes either side. */
#pragma once

#include "fassd/pager/state.h"

/* Fills in the descriptors that the client is to get. The space has no agent at present. */
int agent_open(struct space *space, struct wire_fds *fds);
void agent_close(struct space *space);

void agent_nudge(struct space *space);

/* Takes a nudge from the socket. Returns false if the agent has ended. */
bool agent_listen(struct space *space);

void agent_dismiss(struct space *space);

/* Makes every further UFFDIO_MOVE of the present order fail. Returns whether that worked. */
bool agent_disarm(struct space *space);

/* What the agent says of itself. */
bool agent_is_thread(const struct space *space, uint32_t tid);
struct range agent_staging(const struct space *space);
