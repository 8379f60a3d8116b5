/*
 * An order asks a space's agent for some of its pages. A space has at most one at a time.
 * common/channel.h draws its states.
 */
#pragma once

#include "fassd/pager/state.h"

/* Returns how many pages a new order may have, or 0 if there can be none now. */
unsigned order_begin(struct space *space);

/* Adds a resident page, or holds it if it is to be kept. */
void order_add(struct space *space, page_no page);

/* Sends the order, if it has a page. */
void order_post(struct space *space);

/* Follows the agent's steps and the clock, and puts some of an answer into the store. */
void order_tend(struct space *space);

/* Puts a page of an answer into the store now. Returns false if there is none. */
bool order_store_next(struct space *space);

/* Ends the order's hold on a page that is leaving. Returns false if the agent is at work on it. */
bool order_recall(struct space *space, page_no page);

/* Takes a page off an order that the agent is at work on. One that is still leaving stays. */
void order_cross_off(struct space *space, unsigned at);

/* Ends the order, if the agent is not at work on it. Returns whether there is none now. */
bool order_end(struct space *space);

/* Ends the order and the agent, whatever that is doing. */
void order_drop_agent(struct space *space);

/*
 * Bracket each read of the userfaultfd, which lets the senders of events go on. The first returns
 * how many of the `wanted` messages may be read; with none, the second is not needed. After that,
 * an order remains only if there was no event, or if the agent is at work.
 */
size_t order_suspend(struct space *space, size_t wanted);
void order_resume(struct space *space, bool had_events);

/* Shows the order each event as it is read. Returns true for one that the agent has raised. */
bool order_absorb(struct space *space, const struct event *event);
