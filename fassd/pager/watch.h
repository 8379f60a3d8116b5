/*
 * Two kinds of growth raise no fault, so we have to look for them in /proc.
 *
 * One is memory that is not registered. When a process has more anonymous memory than its page map
 * accounts for, and that difference grows, its mappings are scanned for adoption (adoption.h).
 *
 * The other follows a fork. Parent and child share their resident pages, which therefore count only
 * once, until either writes one and the kernel copies it. Each such copy is a minor fault, so the
 * child is charged one page for each minor fault of the two, and after half a second for all.
 *
 * Each look also finds the signals that were sent to the agent (libfass/host.h).
 */
#pragma once

#include "common/wire.h"
#include "fassd/pager/ranges.h"

struct space;

struct watch {
	uint64_t interval;	 /* between two looks at its size */
	int64_t unmanaged_bytes; /* what a scan has seen and could not adopt */
	int64_t refused_bytes;	 /* what the agent had refused by then */
	bool has_warned;

	uint64_t forked_at;
	uint64_t inherited_pages;
	pid_t parent;
	uint64_t parent_faults; /* the parent's minor faults at the fork */
};

/* Carries out WIRE_SCAN. `hint` is a page of a mapping that the client has just made, or 0. */
void watch_set_scope(struct space *space, enum wire_scope scope, page_no hint);

/* Call it when the child has been given its parent's pages. */
void watch_fork(struct space *child, const struct space *parent);

void watch_work(struct space *space);

/*
 * Anonymous memory that the process has in RAM and that is not managed. It is negative if the
 * kernel has swapped managed pages out, but even then it shows growth.
 */
int64_t watch_unmanaged_bytes(const struct space *space);
