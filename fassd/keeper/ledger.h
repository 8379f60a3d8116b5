/*
 * The ledger is memory that the daemon shares with its keeper. It holds what the keeper must know
 * of each userfaultfd. The daemon may die between any two writes, so an entry is marked as used
 * last, and as unused first.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct ledger_entry {
	_Atomic bool is_used;
	_Atomic bool needs_daemon; /* some of its pages are out, or may be */
	pid_t pid;		   /* 0 for a fork that has not said who it is */
	uint64_t anchor;
	uint64_t tag;
	uint64_t former_tag; /* the parent's, which `pid` has until it has mapped its own */
};

struct ledger {
	char socket_path[108];
	ino_t socket_inode;
	bool is_private; /* no later daemon will use that socket, so losses are not recorded */
	/* The userfaultfd being read, or 0. A read can bring a fork's, which has no entry yet. */
	_Atomic int reading;
	struct ledger_entry entry[]; /* by descriptor */
};

/* Returns NULL for want of memory. */
struct ledger *ledger_new(void);
void ledger_free(struct ledger *ledger);

static inline struct ledger_entry *ledger_entry(struct ledger *ledger, int uffd)
{
	return &ledger->entry[uffd];
}

static inline void ledger_note_reading(struct ledger *ledger, int uffd)
{
	atomic_store_explicit(&ledger->reading, uffd, memory_order_release);
}

void ledger_note_owner(struct ledger *ledger, int uffd, pid_t pid, uint64_t tag, uint64_t anchor);
void ledger_note_fork(struct ledger *ledger, int parent_uffd, int child_uffd);
void ledger_erase(struct ledger *ledger, int uffd);
