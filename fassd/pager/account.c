#include "fassd/pager/account.h"

#include "common/log.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/pager/parts.h"

#include <stdlib.h>

#define UNLIMITED ((uint64_t)INT64_MAX / 4)

/* A busy account samples its headroom at least this often. */
#define SAMPLE_LIFETIME (50 * MS)

#define WARNING_INTERVAL (600000 * MS)

static void sample(struct account *account);

static void init(struct account *account, struct pager *pager, enum level level)
{
	*account = (struct account){
		.pager = pager,
		.level = level,
		.references = 1,
		.limit_bytes = UNLIMITED,
		.pool_limit_bytes = UNLIMITED,
		.sizing = sizing_new(pager->page_bytes),
		.pages_written = flashlog_stats(pool_log(pager->pool)).counts.pages_written,
		.holds_pool = level == LEVEL_GLOBAL,
	};
	list_init(&account->candidates);
	list_init(&account->waiting);
	list_add(&pager->accounts, &account->node);
}

void account_init_global(struct pager *pager)
{
	const struct ledger *ledger = pager->ledger;
	const bool is_same = ledger->settings_budget_bytes == pager->config.budget_bytes;

	/* What fassctl budget has set outlasts a takeover, unless the settings have changed. */
	init(&pager->global, pager, LEVEL_GLOBAL);
	account_set_budget(&pager->global,
			   is_same ? ledger->budget_bytes : pager->config.budget_bytes);
}

struct account *account_get_tree(struct pager *pager, struct ledger_tree tree)
{
	LIST_FOR_EACH(known, &pager->accounts, struct account, node)
		if (known->level == LEVEL_TREE &&
		    memcmp(&known->token, &tree.token, sizeof(tree.token)) == 0)
			return account_get(known);

	struct account *account = malloc(sizeof(*account));

	if (!account)
		return NULL;
	init(account, pager, LEVEL_TREE);
	account->token = tree.token;
	account->owner = tree.owner;
	account->group = pool_group_new(pager->pool);
	account_set_budget(account, tree.budget_bytes);
	return account;
}

struct ledger_tree account_describe_tree(const struct account *account)
{
	if (!account)
		return (struct ledger_tree){0};
	return (struct ledger_tree){account->token, account->budget_bytes, account->owner};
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
	/* They were read ahead at our start, and would pass for code that the programs use. */
	if (account->holds_pool)
		lockdown_drop_unused_code();
	account->brake = brake_open(path, &pager->pressure);
	sample(account);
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
	pool_limit(pager->pool, bytes);
}

void account_put(struct account *account)
{
	if (!account || --account->references)
		return;
	list_remove(&account->node);
	work_cancel_account(account);
	if (account->cgroup)
		brake_close(&account->brake, account->cgroup);
	if (account->group != GROUP_DEFAULT)
		pool_group_free(account->pager->pool, account->group);
	if (account->holds_pool)
		limit_whole_pool(account->pager);
	free(account);
}

/* The least limit that an account can have. */
static uint64_t floor_bytes(const struct account *account)
{
	return 2 * ACCOUNT_FLOOR_PAGES * (uint64_t)account->pager->page_bytes;
}

static void note_written(struct account *account)
{
	const struct pool *pool = account->pager->pool;
	uint64_t pages =
		flashlog_stats(pool_log(pool)).counts.pages_written - account->pages_written;

	if (pages)
		sizing_note_written(&account->sizing, pages, pool_allowance_percent(pool));
	account->pages_written += pages;
}

void account_limit_pool(struct account *account)
{
	struct pager *pager = account->pager;
	int percent = pager->config.pool_percent;
	uint64_t limit_bytes = account->limit_bytes;
	uint64_t most_bytes =
		percent < 0 ? sizing_most(&account->sizing, limit_bytes, pager->page_bytes)
			    : limit_bytes / 100 * (unsigned)percent;
	uint64_t bytes = MIN(most_bytes, limit_bytes - floor_bytes(account));

	note_written(account);
	/* While nothing can go to flash, the pool is all that there is. */
	if (percent < 0 && pool_can_drain(pager->pool))
		bytes = MIN(bytes, sizing_limit(&account->sizing, limit_bytes, pager->page_bytes));
	if (bytes == account->pool_limit_bytes)
		return;
	account->pool_limit_bytes = bytes;
	if (account->holds_pool)
		limit_whole_pool(pager);
	else if (account->group != GROUP_DEFAULT)
		pool_limit_group(pager->pool, account->group, bytes);
}

static void set_limit(struct account *account, uint64_t bytes)
{
	account->limit_bytes = MIN(MAX(bytes, floor_bytes(account)), UNLIMITED);
	account_limit_pool(account);
	work_schedule_account(account);
}

void account_set_budget(struct account *account, uint64_t bytes)
{
	struct pager *pager = account->pager;

	account->budget_bytes = bytes;
	if (account->level == LEVEL_TREE) {
		set_limit(account, bytes);
		return;
	}
	VAULT_STAGE(pager->vault, pager->ledger->budget_bytes, bytes);
	VAULT_STAGE(pager->vault, pager->ledger->settings_budget_bytes, pager->config.budget_bytes);
	vault_commit(pager->vault);
	account_sample_all(pager);
}

static uint64_t pooled_bytes(const struct account *account)
{
	if (account->holds_pool)
		return pool_bytes(account->pager->pool);
	if (account->group != GROUP_DEFAULT)
		return pool_group_bytes(account->pager->pool, account->group);
	return 0;
}

void account_note_return(struct account *account, page_use use, uint32_t age, bool was_faulted)
{
	struct pager *pager = account->pager;

	/* Where the brake fails, nothing else keeps a burst from killing. */
	if (!account->has_said_no_brake)
		bursts_note_page_in(&account->bursts, pager->page_bytes, pager->work.now / SECOND);
	if (was_faulted)
		sizing_note_refault(&account->sizing,
				    use_distance(use, age, account->charge.resident) *
					    pager->page_bytes,
				    pooled_bytes(account));
}

uint64_t account_pool_room_bytes(const struct account *account)
{
	return account->pool_limit_bytes - MIN(pooled_bytes(account), account->pool_limit_bytes);
}

static uint64_t used_bytes(const struct account *account)
{
	return account->charge.resident * account->pager->page_bytes + pooled_bytes(account);
}

static bool follows_headroom(const struct account *account)
{
	return account->level != LEVEL_TREE &&
	       account->pager->global.budget_bytes == WIRE_BUDGET_AUTO;
}

struct headroom account_headroom(const struct account *account)
{
	return account->cgroup ? headroom_of_cgroup(account->cgroup) : headroom_of_machine();
}

static void set_brake(struct account *account, bool is_wanted)
{
	int status = brake_set(&account->brake, account->cgroup, is_wanted);

	/* Programs may have left a cgroup that is gone by now. */
	if (status == 0 || status == -ENOENT || account->has_said_no_brake)
		return;
	account->has_said_no_brake = true;
	log_warning("cannot set memory.high of the cgroup %s/: %s; a burst of writes to tmpfs may "
		    "get a process in it killed, unless you set that a little below memory.max",
		    account->cgroup, strerror(-status));
}

void account_tend_brake(struct account *account)
{
	if (!account->cgroup)
		return;

	/* Lifting the brake lets that many pages back in, which must not set it again. */
	uint64_t gap_pages = account->brake.gap_bytes / account->pager->page_bytes;
	bool is_wanted = follows_headroom(account) &&
			 (account->brake.is_wanted ? account_can_shrink(account)
						   : account_evictable(account) > gap_pages);

	if (is_wanted != account->brake.is_wanted)
		set_brake(account, is_wanted);
}

static void sample(struct account *account)
{
	struct pager *pager = account->pager;

	account->is_tight = false;
	if (account->level == LEVEL_TREE) {
		account_limit_pool(account);
		return;
	}
	if (!follows_headroom(account)) {
		set_limit(account, account->cgroup ? UNLIMITED : account->budget_bytes);
		return;
	}

	if (account->cgroup)
		set_brake(account, account->brake.is_wanted);

	struct headroom headroom = account_headroom(account);
	uint64_t used = used_bytes(account);
	int64_t room = (int64_t)used + headroom.bytes;
	uint64_t cushion = bursts_cushion(&account->bursts, room, headroom.cushion_bytes,
					  pager->work.now / SECOND);

	account->is_tight = headroom.is_tight;
	account->sampled_at = pager->work.now;
	/* Others take memory too, so sample again well before our pages could have used it up. */
	account->resample_at_bytes = used + (uint64_t)MAX(headroom.bytes / 8, (int64_t)(128 * KIB));
	set_limit(account, (uint64_t)MAX(room - (int64_t)cushion, 0));
}

void account_sample_all(struct pager *pager)
{
	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		sample(account);
}

void account_refresh(struct account *account)
{
	if (follows_headroom(account) &&
	    (account->pager->work.now - account->sampled_at > SAMPLE_LIFETIME ||
	     used_bytes(account) > account->resample_at_bytes))
		sample(account);
}

static void note_peaks(struct account *account)
{
	struct ledger_counts *counts = account->pager->counts;
	uint64_t used = used_bytes(account);
	uint64_t managed_pages = account->charge.resident + account->charge.out;

	counts->peak_bytes = MAX(counts->peak_bytes, used);
	counts->peak_out_pages = MAX(counts->peak_out_pages, account->charge.out);
	counts->peak_managed_pages = MAX(counts->peak_managed_pages, managed_pages);
}

void account_charge(struct member *member, struct charge charge, bool is_candidate)
{
	struct account *account = member->account;
	struct charge *sum = &account->charge;

	sum->resident += charge.resident - member->charge.resident;
	sum->stuck += charge.stuck - member->charge.stuck;
	sum->leaving += charge.leaving - member->charge.leaving;
	sum->reserved += charge.reserved - member->charge.reserved;
	sum->out += charge.out - member->charge.out;
	sum->returning += charge.returning - member->charge.returning;
	member->charge = charge;
	if (is_candidate)
		list_add(&account->candidates, &member->candidate_node);
	else
		list_remove(&member->candidate_node);
	if (account->level == LEVEL_GLOBAL)
		note_peaks(account);
	work_schedule_account(account);
}

void account_join(struct member *member, struct space *space, struct account *account)
{
	if (member->account)
		account_charge(member, (struct charge){0}, false);
	account_put(member->account);
	*member = (struct member){.space = space, .account = account};
}

struct member *account_rotate(struct account *account)
{
	struct list *first = account->candidates.next;

	list_remove(first);
	list_add(&account->candidates, first);
	return LIST_FIRST(&account->candidates, struct member, candidate_node);
}

static int64_t room_with(const struct account *account, uint64_t freed_bytes)
{
	const struct charge *charge = &account->charge;
	uint64_t page_bytes = account->pager->page_bytes;
	uint64_t pool = pooled_bytes(account) - MIN(pooled_bytes(account), freed_bytes);
	uint64_t charged = (charge->resident - charge->stuck + charge->reserved) * page_bytes +
			   MIN(charge->stuck * page_bytes, account->limit_bytes / 2) + pool;

	return (int64_t)(account->limit_bytes - charged) / (int64_t)page_bytes;
}

int64_t account_room(const struct account *account)
{
	return room_with(account, 0);
}

/* The part of the account's pool that is on its way to flash. */
static uint64_t outbound_bytes(const struct account *account)
{
	uint64_t bytes = pool_outbound_bytes(account->pager->pool);
	uint64_t pool = pooled_bytes(account);

	return account->holds_pool ? bytes
				   : MIN(bytes, pool - MIN(pool, account->pool_limit_bytes));
}

int64_t account_outlook(const struct account *account)
{
	return room_with(account, outbound_bytes(account)) + (int64_t)account->charge.leaving;
}

bool account_may_evict(const struct account *account)
{
	const struct account *global = &account->pager->global;

	/* Past its limit, a pool that cannot drain would only move the excess into the daemon. */
	return pool_can_drain(account->pager->pool) ||
	       (pooled_bytes(account) < account->pool_limit_bytes &&
		pooled_bytes(global) < global->pool_limit_bytes);
}

uint64_t account_evictable(const struct account *account)
{
	const struct charge *charge = &account->charge;
	uint64_t staying = charge->stuck + charge->leaving + ACCOUNT_FLOOR_PAGES;

	return account_may_evict(account) ? charge->resident - MIN(charge->resident, staying) : 0;
}

bool account_can_shrink(const struct account *account)
{
	return account->charge.leaving || account_evictable(account) || outbound_bytes(account);
}

uint64_t account_excess_bytes(const struct account *account)
{
	uint64_t used = used_bytes(account);

	return used - MIN(used, account->limit_bytes);
}

bool account_needs_warning(const struct account *account)
{
	return account_excess_bytes(account) >= floor_bytes(account) &&
	       account->pager->work.now >= account->quiet_until;
}

void account_note_warning(struct account *account)
{
	account->quiet_until = account->pager->work.now + WARNING_INTERVAL;
}
