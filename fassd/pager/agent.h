/*
 * The daemon's end of a client's agent (libfass/agent.h). The two share the channel, and wake each
 * other through a socket. That socket also tells each of them when the other has ended.
 */
#pragma once

#include "common/channel.h"
#include "common/wire.h"
#include "fassd/pager/ranges.h"
#include "fassd/pager/work.h"

struct agent {
	struct channel *channel; /* While this is NULL, there is no agent and the rest is unused. */
	ev_io watcher;		 /* on the socket */
	void (*on_hangup)(struct space *space);
	uint64_t signals; /* those that were pending for it at the last look */
};

/* Fills in the descriptors that the client is to get. The space has no agent at present. */
int agent_open(struct space *space, struct wire_fds *fds, void (*on_hangup)(struct space *space));
void agent_close(struct space *space);

/* Takes over the agent that the ledger names, if any. Returns 0 or -ENOMEM. */
int agent_restore(struct space *space, void (*on_hangup)(struct space *space));

/* Wakes the agent, if there is one, to look at the channel. */
void agent_notify(struct space *space);

/* Has the agent answer the signals that were sent to it. Returns whether they are new. */
bool agent_pass_signals(struct space *space);

/* Tells this agent and those after it that some pages are both writable and executable. */
void agent_expect_code(struct space *space);

/* These two rest on what the agent says of itself. If it lies, it harms only its own process. */
bool agent_is_thread(const struct space *space, uint32_t tid);
struct range agent_staging(const struct space *space);
