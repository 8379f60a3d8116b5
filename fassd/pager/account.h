/*
 * An account is a budget and what is charged to it: its members' resident pages and their part of
 * the pool. A space is a member of the global account, and may be one of a cgroup's and a tree's.
 *
 * Pages that cannot be evicted are charged for at most half the budget, so that a stopped or
 * locked process cannot squeeze the others to nothing. The rest shows as being over budget.
 */
#pragma once

#include "fassd/pager/state.h"

/* No account is shrunk below this, so that any instruction finds all the pages it needs. */
#define ACCOUNT_FLOOR_PAGES 32

void account_init_global(struct pager *pager);

/* These return a reference, or NULL: for want of memory, or if no cgroup limits `pid`. */
struct account *account_get_tree(struct pager *pager, struct wire_token token, uint64_t bytes,
				 uid_t owner);
struct account *account_get_cgroup(struct pager *pager, pid_t pid);

/* Both accept NULL. */
struct account *account_get(struct account *account);
void account_put(struct account *account);

void account_touch(struct account *account);

/* Sets the global account's or a tree's budget, which may be WIRE_BUDGET_AUTO. */
void account_set_budget(struct account *account, uint64_t bytes);

/* That of its cgroup, or else the machine's. */
struct headroom account_headroom(const struct account *account);

/* With budget = auto, sets the limit from the headroom: now, or if the last look is out of date. */
void account_sample(struct account *account);
void account_sample_all(struct pager *pager);
void account_refresh(struct account *account);

/* Passes the account's share of the pool on to the store. */
void account_limit_pool(struct account *account);

/* Replaces what a member adds. */
void account_replace(struct account *account, const struct tally *old, const struct tally *new);

/* Pages that may come in now, and once what is on its way out has left. Either can be negative. */
int64_t account_room(const struct account *account);
int64_t account_outlook(const struct account *account);

/* Whether the store takes more pages from this account. */
bool account_may_evict(const struct account *account);

/* How many pages could be ordered out. */
uint64_t account_evictable(const struct account *account);

/* Whether waiting would bring room. */
bool account_can_shrink(const struct account *account);

uint64_t account_excess_bytes(const struct account *account);

/* The least limit that an account can have. */
uint64_t account_floor_bytes(const struct account *account);
