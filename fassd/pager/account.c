#include "fassd/pager/account.h"

#include <stdlib.h>
#include <string.h>

#define UNLIMITED ((uint64_t)INT64_MAX / 4)

/* A busy account looks at its headroom at least this often. */
#define SAMPLE_LIFETIME (50 * MS)

static void init(struct account *account, struct pager *pager, enum level level)
{
	*account = (struct account){
		.pager = pager,
		.level = level,
		.references = 1,
		.limit_bytes = UNLIMITED,
		.pool_limit_bytes = UNLIMITED,
		.gauge = gauge_new(pager->page_bytes),
		.pages_written = store_stats(pager->store).pages_written,
		.holds_pool = level == LEVEL_GLOBAL,
	};
	list_init(&account->givers);
	list_init(&account->waiting);
	list_add(&pager->accounts, &account->node);
}

void account_init_global(struct pager *pager)
{
	init(&pager->global, pager, LEVEL_GLOBAL);
}

struct account *account_get_tree(struct pager *pager, struct wire_token token, uint64_t bytes,
				 uid_t owner)
{
	LIST_FOR_EACH(known, &pager->accounts, struct account, node)
		if (known->level == LEVEL_TREE && memcmp(&known->token, &token, sizeof(token)) == 0)
			return account_get(known);

	struct account *account = malloc(sizeof(*account));

	if (!account)
		return NULL;
	init(account, pager, LEVEL_TREE);
	account->token = token;
	account->owner = owner;
	account->group = store_group_new(pager->store);
	account_set_budget(account, bytes);
	return account;
}

struct account *account_get_cgroup(struct pager *pager, pid_t pid)
{
	char path[CGROUP_PATH_BYTES];

	if (!headroom_find_cgroup(pid, path))
		return NULL;
	LIST_FOR_EACH(known, &pager->accounts, struct account, node)
		if (known->level == LEVEL_CGROUP && strcmp(known->cgroup, path) == 0)
			return account_get(known);

	size_t path_bytes = strlen(path) + 1;
	struct account *account = malloc(sizeof(*account) + path_bytes);

	if (!account)
		return NULL;
	init(account, pager, LEVEL_CGROUP);
	account->cgroup = memcpy(account + 1, path, path_bytes);
	account->holds_pool = headroom_cgroup_has_us(path);
	account_sample(account);
	return account;
}

struct account *account_get(struct account *account)
{
	if (account)
		account->references++;
	return account;
}

static void limit_whole_pool(struct pager *pager)
{
	uint64_t bytes = UNLIMITED;

	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		if (account->holds_pool)
			bytes = MIN(bytes, account->pool_limit_bytes);
	store_limit_pool(pager->store, bytes);
}

void account_put(struct account *account)
{
	if (!account || --account->references)
		return;
	list_remove(&account->node);
	list_remove(&account->touched_node);
	list_remove(&account->pressed_node);
	if (account->group != GROUP_DEFAULT)
		store_group_free(account->pager->store, account->group);
	if (account->holds_pool)
		limit_whole_pool(account->pager);
	free(account);
}

void account_touch(struct account *account)
{
	list_add(&account->pager->touched_accounts, &account->touched_node);
}

uint64_t account_floor_bytes(const struct account *account)
{
	return 2 * ACCOUNT_FLOOR_PAGES * (uint64_t)account->pager->page_bytes;
}

void account_limit_pool(struct account *account)
{
	struct pager *pager = account->pager;
	uint64_t written = store_stats(pager->store).pages_written;
	int percent = pager->config.pool_percent;

	gauge_note_written(&account->gauge, written - account->pages_written);
	account->pages_written = written;

	uint64_t bytes =
		percent < 0 ? gauge_limit(&account->gauge, account->limit_bytes, pager->page_bytes)
			    : account->limit_bytes / 100 * (unsigned)percent;

	bytes = MIN(bytes, account->limit_bytes - account_floor_bytes(account));
	if (bytes == account->pool_limit_bytes)
		return;
	account->pool_limit_bytes = bytes;
	if (account->holds_pool)
		limit_whole_pool(pager);
	else if (account->group != GROUP_DEFAULT)
		store_limit_group(pager->store, account->group, bytes);
}

static void set_limit(struct account *account, uint64_t bytes)
{
	account->limit_bytes = MIN(MAX(bytes, account_floor_bytes(account)), UNLIMITED);
	account_limit_pool(account);
	account_touch(account);
}

void account_set_budget(struct account *account, uint64_t bytes)
{
	struct pager *pager = account->pager;

	if (account->level == LEVEL_TREE) {
		set_limit(account, bytes);
		return;
	}
	pager->config.budget_bytes = bytes;
	account_sample_all(pager);
}

static uint64_t pool_bytes(const struct account *account)
{
	if (account->holds_pool)
		return store_pool_bytes(account->pager->store);
	if (account->group != GROUP_DEFAULT)
		return store_group_bytes(account->pager->store, account->group);
	return 0;
}

static uint64_t used_bytes(const struct account *account)
{
	return account->tally.resident * account->pager->page_bytes + pool_bytes(account);
}

static bool follows_headroom(const struct account *account)
{
	return account->level != LEVEL_TREE &&
	       account->pager->config.budget_bytes == WIRE_BUDGET_AUTO;
}

struct headroom account_headroom(const struct account *account)
{
	return account->cgroup ? headroom_of_cgroup(account->cgroup) : headroom_of_machine();
}

void account_sample(struct account *account)
{
	struct pager *pager = account->pager;

	account->is_tight = false;
	account->cushion_bytes = 0;
	if (account->level == LEVEL_TREE) {
		account_limit_pool(account);
		return;
	}
	if (!follows_headroom(account)) {
		set_limit(account, account->cgroup ? UNLIMITED : pager->config.budget_bytes);
		return;
	}

	struct headroom headroom = account_headroom(account);
	uint64_t used = used_bytes(account);
	int64_t room = (int64_t)used + headroom.bytes;
	uint64_t surge = surges_note(&account->surges, room, pager->now / (1000 * MS));

	/* A surge that has been seen is worth writes. One that has not is worth only faults. */
	surge = MIN(surge, headroom.cushion_bytes);
	account->cushion_bytes = headroom.cushion_bytes - surge;
	account->is_tight = headroom.is_tight;
	account->sampled_at = pager->now;
	/* Others take memory too, so look again well before ours could have used it up. */
	account->resample_at_bytes = used + (uint64_t)MAX(headroom.bytes / 8, (int64_t)(128 * KIB));
	set_limit(account, (uint64_t)MAX(room - (int64_t)surge, 0));
}

void account_sample_all(struct pager *pager)
{
	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		account_sample(account);
}

void account_refresh(struct account *account)
{
	if (follows_headroom(account) &&
	    (account->pager->now - account->sampled_at > SAMPLE_LIFETIME ||
	     used_bytes(account) > account->resample_at_bytes))
		account_sample(account);
}

void account_replace(struct account *account, const struct tally *old, const struct tally *new)
{
	struct tally *sum = &account->tally;

	sum->resident += new->resident - old->resident;
	sum->stuck += new->stuck - old->stuck;
	sum->leaving += new->leaving - old->leaving;
	sum->promised += new->promised - old->promised;
	sum->out += new->out - old->out;
	sum->returning += new->returning - old->returning;
	account_touch(account);
}

static int64_t room_with(const struct account *account, uint64_t freed_bytes)
{
	const struct tally *tally = &account->tally;
	uint64_t page_bytes = account->pager->page_bytes;
	uint64_t pool = pool_bytes(account);
	uint64_t charged = (tally->resident - tally->stuck + tally->promised) * page_bytes +
			   MIN(tally->stuck * page_bytes, account->limit_bytes / 2) +
			   MAX(pool, MIN(pool + account->cushion_bytes, account->pool_limit_bytes));

	return (int64_t)(account->limit_bytes + freed_bytes - charged) / (int64_t)page_bytes;
}

int64_t account_room(const struct account *account)
{
	return room_with(account, 0);
}

static uint64_t outbound_bytes(const struct account *account)
{
	uint64_t bytes = store_outbound_bytes(account->pager->store);
	uint64_t pool = pool_bytes(account);

	return account->holds_pool ? bytes
				   : MIN(bytes, pool - MIN(pool, account->pool_limit_bytes));
}

int64_t account_outlook(const struct account *account)
{
	return room_with(account, outbound_bytes(account)) + (int64_t)account->tally.leaving;
}

bool account_may_evict(const struct account *account)
{
	const struct account *global = &account->pager->global;

	/* Past its limit, a pool that cannot drain would only move the excess into the daemon. */
	return store_state(account->pager->store) == STORE_WRITING ||
	       (pool_bytes(account) < account->pool_limit_bytes &&
		pool_bytes(global) < global->pool_limit_bytes);
}

uint64_t account_evictable(const struct account *account)
{
	const struct tally *tally = &account->tally;
	uint64_t staying = tally->stuck + tally->leaving + ACCOUNT_FLOOR_PAGES;

	return account_may_evict(account) ? tally->resident - MIN(tally->resident, staying) : 0;
}

bool account_can_shrink(const struct account *account)
{
	return account->tally.leaving || account_evictable(account) || outbound_bytes(account);
}

uint64_t account_excess_bytes(const struct account *account)
{
	uint64_t used = used_bytes(account);

	return used - MIN(used, account->limit_bytes);
}
