/* What fassctl asks: figures, budgets and releases. */
#include "common/budget.h"
#include "common/log.h"
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/secret.h"
#include "fassd/pager/batch.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <unistd.h>

static bool may_see(const struct client *asker, uid_t uid)
{
	return asker->uid == uid || client_is_privileged(asker);
}

/* A dormant program has only a client, and an unclaimed fork only a space. Others have both. */
struct target {
	struct client *client;
	struct space *space;
};

static int find_target(const struct client *asker, pid_t pid, struct target *target,
		       struct error *error)
{
	*target = (struct target){0};
	LIST_FOR_EACH(space, &asker->pager->spaces, struct space, node)
		if (pid > 0 && space->pid == pid && may_see(asker, space->uid) &&
		    space_probe(space) != -ESRCH)
			*target = (struct target){space->client, space};
	LIST_FOR_EACH(client, &asker->pager->programs, struct client, program_node)
		if (!target->space && client->pid == pid && may_see(asker, client->uid) &&
		    !client->space && client != asker)
			target->client = client;
	if (target->client || target->space)
		return 0;
	error_set(error, -ESRCH, "pid %d is not one of %s programs; see fassctl ps", pid,
		  client_is_privileged(asker) ? "the daemon's" : "your");
	return -ESRCH;
}

static void note_tree(const struct account *tree)
{
	LIST_FOR_EACH(space, &tree->pager->spaces, struct space, node)
		if (space->member[LEVEL_TREE].account == tree)
			space_note_tree(space);
	LIST_FOR_EACH(client, &tree->pager->programs, struct client, program_node)
		if (client->tree == tree)
			client_note_tree(client);
}

static int set_tree_budget(const struct client *asker, struct target target, uint64_t bytes,
			   struct error *error)
{
	struct account *tree =
		target.space ? target.space->member[LEVEL_TREE].account : target.client->tree;

	if (tree && !may_see(asker, tree->owner))
		return error_set(error, -EPERM, "another user set that program's budget");
	if (tree) {
		account_set_budget(tree, bytes);
		note_tree(tree);
		return 0;
	}
	tree = account_get_tree(asker->pager,
				(struct ledger_tree){secret_token(), bytes, asker->uid});
	if (!tree)
		return error_set(error, -ENOMEM, "the daemon is out of memory");
	if (target.space)
		space_set_account(target.space, LEVEL_TREE, tree);
	else
		client_set_tree(target.client, tree);
	return 0;
}

static int set_budget(struct client *asker, pid_t pid, uint64_t bytes, struct error *error)
{
	struct target target;

	if (bytes == 0)
		return error_set(error, -EINVAL, "a budget cannot be 0");
	if (pid != 0)
		return find_target(asker, pid, &target, error)
			       ?: set_tree_budget(asker, target, bytes, error);
	if (!client_is_privileged(asker))
		return error_set(error, -EPERM,
				 "only root or the daemon's user may change the global budget");
	account_set_budget(&asker->pager->global, bytes);
	return 0;
}

int control_budget(struct client *asker, pid_t pid, uint64_t bytes, struct error *error)
{
	int status = set_budget(asker, pid, bytes, error);

	if (status == 0 && pid)
		log_info("user %u has changed the budget of pid %d (%s) to %s", asker->uid, pid,
			 process_name(pid).text, budget_text(bytes).text);
	else if (status == 0)
		log_info("user %u has changed the budget to %s", asker->uid,
			 budget_text(bytes).text);
	return status;
}

int control_release(struct client *asker, pid_t pid, struct error *error)
{
	struct target target;
	int status = find_target(asker, pid, &target, error);

	/* A predecessor may have let it go. */
	if (status < 0)
		return asker->is_repeating ? 0 : status;
	if (!target.space) {
		target.client->parted(target.client);
		return 0;
	}
	if (target.space->state == SPACE_SERVED && !release_fits(target.space))
		return error_set(error, -ENOMEM, "the %s that pid %d has out would not fit in RAM",
				 units_size(space_usage(target.space).swapped_bytes).text, pid);
	release_begin(target.space);
	list_add(&target.space->waiters, &asker->waiter_node);
	work_schedule(target.space);
	return -EINPROGRESS;
}

static struct program describe(struct space *space)
{
	int64_t unmanaged_bytes = watch_unmanaged_bytes(space);
	struct program program = {
		.pid = space->pid,
		.uid = space->uid,
		.usage = space_usage(space),
		.unmanaged_bytes = (uint64_t)MAX(unmanaged_bytes, 0),
		.wait_us = space->entry->waited / 1000,
		.unevictable = unevictable_reason(space),
	};

	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(OUT)) {
		size_t bytes = 0;
		enum pool_place place = pool_locate(space->pager->pool,
						    pagemap_get(&space->map, page).handle, &bytes);

		if (place == POOL_IN_RAM)
			program.pool_bytes += bytes;
		else if (place == POOL_ON_FLASH)
			program.flash_bytes += bytes;
	}
	return program;
}

static struct program describe_dormant(const struct client *client)
{
	return (struct program){
		.pid = client->pid,
		.uid = client->uid,
		.usage.budget_bytes = MIN(client->pager->global.limit_bytes,
					  client->tree ? client->tree->limit_bytes : UINT64_MAX),
		.unmanaged_bytes = process_anonymous_bytes(client->pid),
	};
}

void control_each_program(struct client *asker,
			  void (*visit)(void *context, const struct program *program),
			  void *context)
{
	struct pager *pager = asker->pager;

	LIST_FOR_EACH(client, &pager->programs, struct client, program_node) {
		if (!may_see(asker, client->uid))
			continue;

		struct program program =
			client->space ? describe(client->space) : describe_dormant(client);

		visit(context, &program);
	}
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		if (!space->client && may_see(asker, space->uid) && space_probe(space) != -ESRCH) {
			struct program program = describe(space);

			visit(context, &program);
		}
	}
}

static const struct account *tightest_account(struct pager *pager)
{
	const struct account *tightest = &pager->global;

	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		if (account->limit_bytes < tightest->limit_bytes)
			tightest = account;
	return tightest;
}

struct pager_stats control_stats(struct pager *pager)
{
	static const char *const sources[LEVELS] = {
		[LEVEL_GLOBAL] = "budget", [LEVEL_CGROUP] = "cgroup", [LEVEL_TREE] = "tree"};

	account_refresh(&pager->global);

	const struct account *tightest = tightest_account(pager);
	struct pager_stats stats = {
		.evict = pager->config.evict,
		.budget_is_auto = pager->global.budget_bytes == WIRE_BUDGET_AUTO,
		.budget_bytes = pager->global.limit_bytes,
		.limit_bytes = tightest->limit_bytes,
		.limit_source = sources[tightest->level],
		.resident_bytes = pager->global.charge.resident * pager->page_bytes,
		.swapped_bytes = pager->global.charge.out * pager->page_bytes,
		.overhead_bytes = sizeof(*pager) + leaves_bytes(&pager->leaves) +
				  (uint64_t)pager->scratch_pages * pager->page_bytes +
				  (uint64_t)pager->users.spaces * sizeof(struct space),
		.pool_bytes = pool_bytes(pager->pool),
		.pool = pool_stats(pager->pool),
		.peak_bytes = pager->counts->peak_bytes,
		.peak_swapped_bytes = pager->counts->peak_out_pages * pager->page_bytes,
		.peak_managed_bytes = pager->counts->peak_managed_pages * pager->page_bytes,
		.faults = pager->counts->faults,
		.pages_out = pager->counts->pages_out,
		.pages_in = pager->counts->pages_in,
		.pages_zero = pager->counts->zero_pages,
		.pages_filled = pager->counts->filled_pages,
		.pages_read_ahead = pager->counts->read_ahead_pages,
		.processes_killed = pager->counts->processes_killed,
		.fault_us_p50 = histogram_percentile(&pager->counts->latency_us, 50),
		.fault_us_p99 = histogram_percentile(&pager->counts->latency_us, 99),
		.fault_us = &pager->counts->latency_us,
	};

	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		stats.overhead_bytes += batch_channel_bytes(space);
	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		stats.over_budget_bytes =
			MAX(stats.over_budget_bytes, account_excess_bytes(account));
	return stats;
}
