/*
 * The ledger is all that the pager knows and could not work out again. It lies in a vault, and must
 * make sense after every instruction. recovery.h builds a pager from it, and cleanup.h needs it
 * when no daemon can. fassd/takeover/state.h has the rule for changing these structs.
 *
 * A space goes by the number of its userfaultfd, as daemons and their keeper share one table of
 * descriptors. Its leaves, ranges and events lie on shelves, in that name. A descriptor is entered
 * here after it is opened, and struck out before it is closed. 0 stands for none.
 */
#pragma once

#include "common/channel.h"
#include "common/uffd.h"
#include "common/wire.h"
#include "fassd/base/vault.h"
#include "fassd/pager/histogram.h"
#include "fassd/pager/method.h"

#define LEDGER_MESSAGES 8

struct ledger_tree {
	struct wire_token token;
	uint64_t budget_bytes; /* 0 for no tree */
	uid_t owner;
};

struct ledger_owner {
	pid_t pid; /* 0 for a fork that has not said who it is */
	uint64_t tag;
	uint64_t former_tag; /* the parent's, which `pid` has until it has mapped its own */
};

enum ledger_descriptor {
	LEDGER_PAGEMAP,
	LEDGER_AGENT, /* its socket. The other two count only with this */
	LEDGER_CHANNEL,
	LEDGER_KILL_PIPE,
	LEDGER_DESCRIPTORS,
};

struct ledger_entry {
	bool is_used;
	bool is_formed;	   /* A fork's child is not, until it has all that it inherits. */
	bool needs_daemon; /* Some of its pages are out, or may be. */
	page_no anchor;
	struct ledger_owner owner;

	/* The rest counts once it is formed. Most is explained in struct space and its parts. */
	struct wire_token token;
	struct ledger_tree tree;
	uid_t user; /* whose limits it counts against */
	uid_t uid;
	pid_t parent; /* its cgroup is this one's until it is claimed */
	int fds[LEDGER_DESCRIPTORS];
	uint8_t state;
	uint8_t flags;
	uint8_t scope;
	uint8_t unevictable;
	int unevictable_cause;
	bool expects_code;
	bool is_unverified;    /* The map is a parent's, and may list pages that fork() left out. */
	bool may_hide_new;     /* An event was on its way while the daemon registered a range. */
	bool may_hide_discard; /* Pages that are in RAM may be about to go, so none is adopted. */
	bool may_hide_split; /* A range in doubt was moved, and may have merged with a neighbour. */
	struct range faulted; /* It covers every fault that has been read. */

	uint32_t batch_phase;
	uint32_t batch_count;
	page_no batch_page[CHANNEL_MAX_PAGES];
	struct method_state method;

	uint32_t age; /* It advances as pages leave; see policy.h. */
	uint64_t faults;
	uint64_t pages_in;
	uint64_t pages_out;
	uint64_t waited;
};

struct ledger_counts {
	uint64_t faults;
	uint64_t pages_out;
	uint64_t zero_pages;
	uint64_t pages_in;
	uint64_t read_ahead_pages;
	uint64_t filled_pages;
	uint64_t processes_killed;
	uint64_t peak_bytes;
	uint64_t peak_out_pages;
	uint64_t peak_managed_pages;
	struct histogram latency_us;
};

struct ledger {
	/*
	 * The kernel writes these three, so they are there even if the call never returns. A
	 * message is done with when its `event` is 0.
	 */
	int reading;
	struct uffd_msg messages[LEDGER_MESSAGES];
	int copying;
	struct uffdio_copy copy;
	int zeroing;
	struct uffdio_zeropage zero;

	uint64_t budget_bytes;		/* the global one */
	uint64_t settings_budget_bytes; /* what the settings said when that was set */
	int64_t first_serial;		/* Events are in the order of their serials. */
	int64_t last_serial;
	struct ledger_counts counts;

	int end; /* no entry from here on has been used */
	struct ledger_entry entry[];
};

size_t ledger_bytes(void);

/* Start an entry. A fork's is used at once, though it is not formed. */
void ledger_enter(struct ledger *ledger, struct vault *vault, int uffd, struct ledger_entry entry);
void ledger_enter_fork(struct ledger *ledger, struct vault *vault, int parent_uffd, int uffd);

/* Enters the children of the forks that were read last. */
void ledger_enter_forks(struct ledger *ledger, struct vault *vault);

/* Visits the descriptors that it names. */
void ledger_each_descriptor(const struct ledger *ledger, void (*visit)(void *context, int fd),
			    void *context);
