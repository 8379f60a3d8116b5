/*
 * An account is a budget and what is charged to it: the resident pages of its member spaces, and
 * their part of the pool. Every space is a member of the global account. It may also be a member
 * of the accounts of its memory cgroup and of its tree.
 *
 * A process that is stopped, or that has locked its memory, cannot give pages up. If those counted
 * in full, it could squeeze the other members to nothing. So pages that cannot be evicted are
 * charged for at most half the budget, and the rest shows as being over budget.
 *
 * With budget = auto there is no fixed limit. It is what the account uses, plus the headroom that
 * the machine or the cgroup has left. Every new managed page passes through the daemon, which
 * samples the headroom again before an eighth of it is used up, so no allocator can outrun it.
 */
#pragma once

#include "common/wire.h"
#include "fassd/kernel/brake.h"
#include "fassd/pager/ledger.h"
#include "fassd/pager/policy.h"
#include "fassd/pager/pool/pool.h"
#include "fassd/pager/work.h"

/* No account is shrunk below this, so that any instruction finds all the pages it needs. */
#define ACCOUNT_FLOOR_PAGES 32

/* What a space adds to its accounts, in pages. */
struct charge {
	uint64_t resident;
	uint64_t stuck;	   /* resident pages that cannot be evicted for now */
	uint64_t leaving;  /* resident pages that will be evicted in a moment */
	uint64_t reserved; /* room for the pages of faults that wait for a read */
	uint64_t out;
	uint64_t returning; /* pages that are out, of a space that is being released */
};

enum level {
	LEVEL_GLOBAL,
	LEVEL_CGROUP, /* This one has a limit only with budget = auto. */
	LEVEL_TREE,
	LEVELS,
};

struct account {
	struct pager *pager;
	enum level level;
	unsigned references;
	struct list node;
	struct account_work work;
	struct list candidates; /* members that can take a batch; it is the first one's turn */
	struct list waiting;	/* faults that wait for room */

	struct charge charge;
	uint64_t budget_bytes; /* as it was set; the global one may be WIRE_BUDGET_AUTO */
	uint64_t limit_bytes;
	uint64_t pool_limit_bytes;
	struct pool_sizing sizing;
	uint64_t pages_written; /* the pool's count, as `sizing` last saw it */
	bool holds_pool;	/* The whole pool is charged here. */
	uint64_t quiet_until;	/* No warning is logged before then. */

	/* With budget = auto, the last sample of the headroom. */
	uint64_t sampled_at;
	uint64_t resample_at_bytes;
	bool is_tight;
	struct bursts bursts;

	struct wire_token token; /* a tree's name */
	uid_t owner;
	group_id group;
	char *cgroup;
	struct brake brake; /* a cgroup's */
	bool has_said_no_brake;
};

/* A space's place in one account. */
struct member {
	struct space *space;
	struct account *account; /* or NULL */
	struct charge charge;
	struct list candidate_node;
};

void account_init_global(struct pager *pager);

/* These return a reference, or NULL if there is no memory or if no cgroup limits `pid`. */
struct account *account_get_tree(struct pager *pager, struct ledger_tree tree);
struct account *account_get_cgroup(struct pager *pager, pid_t pid);

/* What account_get_tree() would need to make this tree again. */
struct ledger_tree account_describe_tree(const struct account *account);

/* These two accept NULL, as does that one. */
struct account *account_get(struct account *account);
void account_put(struct account *account);

/*
 * These two are for space.c. The first takes a reference to `account` over, which may be NULL, and
 * leaves the member with no charge. The second replaces its charge.
 */
void account_join(struct member *member, struct space *space, struct account *account);
void account_charge(struct member *member, struct charge charge, bool is_candidate);

/* Ends the turn of the first candidate, and returns the one whose turn is next. */
struct member *account_rotate(struct account *account);

/* Sets the budget of a tree, or that of the global account, which may be WIRE_BUDGET_AUTO. */
void account_set_budget(struct account *account, uint64_t bytes);

/* The headroom of the account's cgroup, or else that of the machine. */
struct headroom account_headroom(const struct account *account);

/* With budget = auto, these set limits from the headroom: all now, or one if it is out of date. */
void account_sample_all(struct pager *pager);
void account_refresh(struct account *account);

/* Keeps a cgroup's brake set for as long as eviction could make room in it. */
void account_tend_brake(struct account *account);

/* A page has come back into a member whose age is `age`. */
void account_note_return(struct account *account, page_use use, uint32_t age, bool was_faulted);

/* Works out the account's share of the pool, and passes it on to the pool. */
void account_limit_pool(struct account *account);

/* How much its share of the pool can still take. */
uint64_t account_pool_room_bytes(const struct account *account);

/* Pages that may come in now, and once what is on its way out has left. Either can be negative. */
int64_t account_room(const struct account *account);
int64_t account_outlook(const struct account *account);

/* Whether the pool takes more pages from this account. */
bool account_may_evict(const struct account *account);

/* How many more pages could be put in batches. */
uint64_t account_evictable(const struct account *account);

/* Whether a fault that waited would get room. */
bool account_can_shrink(const struct account *account);

uint64_t account_excess_bytes(const struct account *account);

/* Whether it is far enough over budget for a warning, and has had none lately. */
bool account_needs_warning(const struct account *account);
void account_note_warning(struct account *account);
