/*
 * A space is one address space: its userfaultfd, its page map and its place in the accounts.
 *
 *   SERVED ── release.h ──▶ RELEASING ── all pages are back ──▶ RELEASED
 *      └────────────────────────┴── the process exits or execs ──▶ GONE
 *
 * Others rely on figures that follow from a space's pages. Its accounts must know what to charge.
 * The keeper and the agent must know whether any page is out, because that decides whether the
 * process can survive the daemon, which may die at any instruction.
 *
 * So everything that those figures depend on is changed only by the functions here, and each of
 * them brings the figures up to date before it returns. A page changes state in space_set_page().
 *
 * A space holds a part for each of the other modules, so this header brings theirs with it.
 */
#pragma once

#include "fassd/pager/agent.h"
#include "fassd/pager/bulk.h"
#include "fassd/pager/doubts.h"
#include "fassd/pager/events.h"
#include "fassd/pager/hand.h"
#include "fassd/pager/idle.h"
#include "fassd/pager/layout.h"
#include "fassd/pager/markers.h"
#include "fassd/pager/method.h"
#include "fassd/pager/parts.h"
#include "fassd/pager/release.h"
#include "fassd/pager/unevictable.h"
#include "fassd/pager/watch.h"

/* In the last two states, the space only waits to be freed. */
enum space_state {
	SPACE_SERVED,
	SPACE_RELEASING,
	SPACE_RELEASED,
	SPACE_GONE,
};

/* Reasons why a space gives up no pages. With all but the last, its pages count as stuck. */
enum {
	SPACE_BROKEN = 1 << 0,	  /* Its map cannot be believed, so it is being killed. */
	SPACE_NO_AGENT = 1 << 1,  /* No agent is ready for a batch. */
	SPACE_PINNED = 1 << 2,	  /* It may have pinned pages, and the method would take them. */
	SPACE_KEEPS_ALL = 1 << 3, /* There was no memory to note which of its pages must stay. */
	SPACE_STALLED = 1 << 4,	  /* Its batch is late, or its batches keep failing. */
	SPACE_SLOW = 1 << 5,	  /* Other spaces are asked for the moment. */
};

struct space {
	struct pager *pager;
	struct ledger_entry *entry;
	struct user *user;
	struct client
		*client; /* NULL until a fork is claimed, and after the connection has closed */
	struct list node;
	struct list waiters; /* clients that wait for its release */
	enum space_state state;
	unsigned flags;

	int uffd;
	pid_t pid; /* 0 until it is claimed */
	uid_t uid;
	page_no anchor; /* common/channel.h explains the anchor, the token and the tag. */
	uint64_t tag;
	uint32_t probe_ms;
	bool is_counted_as_killed;

	struct pagemap map;
	uint64_t shared_pages;	 /* resident pages that are still charged to its parent */
	uint64_t reserved_pages; /* room for faults that wait for a read */

	/* The other modules' parts. */
	struct space_work work;
	struct member member[LEVELS];
	struct layout layout;
	struct markers markers;
	struct doubts doubts;
	struct watch watch;
	struct agent agent;
	struct hand hand;
	struct pageout pageout;
	struct batch batch;
	struct pageins pageins;
	struct faults faults;
	struct bulk bulk;
	struct idle idle;
	struct release release;
	struct events events;
};

#define SPACE_FOR_EACH_ACCOUNT(each, space)                                                        \
	for (const struct member *member_ = (space)->member; member_ < (space)->member + LEVELS;   \
	     member_++)                                                                            \
		for (struct account *each = member_->account; each; each = NULL)

/*
 * Both take `uffd` over, unless they return NULL for want of memory. The new space has no page and
 * no client. No figure is derived from it until it has joined the global account, so that the map
 * of a child can be filled first.
 */
struct space *space_new(struct pager *pager, struct user *user, int uffd, page_no anchor);
struct space *space_fork(const struct space *parent, int uffd);

/* From now on, a successor would take the space over. */
void space_form(struct space *space);

/* For a space that is in the ledger, and then each range that it has filed. */
struct space *space_restore(struct pager *pager, struct user *user, int uffd);
bool space_restore_range(struct space *space, uint32_t id);

/* The other modules have ended their parts by now. */
void space_free(struct space *space);

/* Enter a descriptor in the ledger, unless it is negative; and close the one there, if any. */
void space_keep_descriptor(struct space *space, enum ledger_descriptor role, int fd);
void space_close_descriptor(struct space *space, enum ledger_descriptor role);

/* `client` may be NULL. */
void space_set_client(struct space *space, struct client *client);

/* Notes that the space is the process `pid`, which is about to map `tag`. */
void space_set_owner(struct space *space, pid_t pid, uint64_t tag);

/* Takes a reference over. `account` may be NULL. No fault may be waiting in the old one. */
void space_set_account(struct space *space, enum level level, struct account *account);

/* Enters its tree in the ledger again, as the budget has changed. */
void space_note_tree(struct space *space);

void space_set_state(struct space *space, enum space_state state);
void space_set_flags(struct space *space, unsigned flags, bool are_set);
void space_set_shared(struct space *space, uint64_t pages);

/* Sets room aside for so many more pages, or gives it back if `pages` is negative. */
void space_reserve(struct space *space, int pages);

/* Fails as pagemap_set() does. The holds on the old and the new handle are the caller's business.
 */
bool space_set_page(struct space *space, page_no page, struct entry entry);

/* Changes nothing but the state. */
void space_mark_page(struct space *space, page_no page, enum page_state state);

/* Enters a page that is in RAM, unless the map knows it already. */
void space_add_page(struct space *space, page_no page);

/* Gives up the page's handle, and leaves the page PAGE_EMPTY or PAGE_LOST. */
void space_drop_page(struct space *space, page_no page, enum page_state state);

/* Empties all pages of a range, and frees that part of the map. */
void space_discard(struct space *space, struct range range);

/* Moves the entries of a range to an empty one that starts at `to`. */
void space_move_pages(struct space *space, struct range range, page_no to);

/* Whether it is fit to be given batches. */
bool space_can_evict(const struct space *space);

/* Whether the pool takes more pages from all of its accounts. */
bool space_pool_has_room(const struct space *space);

/* The least room and the least limit that any of its accounts has. */
int64_t space_room(const struct space *space);
uint64_t space_budget_bytes(const struct space *space);

uint64_t space_present_pages(const struct space *space);
struct wire_usage space_usage(const struct space *space);

/* The address of a page, or the bytes in so many pages. */
uint64_t space_address(const struct space *space, page_no page);

/* As uffd_register() and uffd_unregister(). */
int space_register(const struct space *space, struct range range);
int space_unregister(const struct space *space, struct range range);

/* As uffd_copy(), for one page. */
int64_t space_fill(const struct space *space, page_no page, const void *bytes);

/* Fills a page of the anchor with the space's token. This uses the scratch buffer. */
int64_t space_fill_anchor(const struct space *space, enum anchor_page page);

/* As uffd_probe(). If the address space turns out to be gone, the state says so afterwards. */
int space_probe(struct space *space);

/* The process, or one of its threads; 0 if none is known. */
pid_t space_find_pid(const struct space *space);

/* Kills the process with SIGBUS, and with SIGKILL if it is still there a second later. */
void space_kill(struct space *space);

/* Counts the process, once, among those that got a fatal signal from us or from a lost page. */
void space_count_kill(struct space *space);

/* For a space whose map can no longer be believed. Logs `cause` and kills the process. */
void space_break(struct space *space, const char *cause);

/* Tells those who wait for its release how that has ended. */
void space_answer_waiters(struct space *space, int status, const struct error *error);

/* Follows a SIGBUS up, and finds out whether a process without an agent has exited. */
void space_work(struct space *space);

/* Aborts unless the figures of the space and of its accounts agree with the page maps. */
void space_check(const struct space *space);
