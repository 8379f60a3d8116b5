/*
 * Rescue takes pages back from an agent that stands still in the middle of a batch.
 *
 * A page that the agent has moved to its staging area can come back only after the agent has handed
 * it over. If the agent was stopped by a tracer, and the tracer then reads that page, as strace
 * does with the arguments of a call, each waits for the other for ever. So when faults wait for an
 * batch that is long overdue, we read its pages from the staging area ourselves and store them.
 * What the agent later says of those pages is ignored.
 */
#pragma once

struct space;

void rescue_work(struct space *space);
