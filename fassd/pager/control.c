/* What fassctl asks: figures, budgets and releases. */
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/secret.h"
#include "fassd/pager/account.h"
#include "fassd/pager/errand.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/obstacle.h"
#include "fassd/pager/space.h"
#include "fassd/pager/user.h"
#include "fassd/pager/watch.h"

#include <errno.h>

static bool may_see(const struct client *asker, uid_t uid)
{
	return asker->uid == uid || user_is_privileged(asker->pager, asker->uid);
}

/* A program is a client, a space or both. */
struct target {
	struct client *client;
	struct space *space;
};

static int find_target(const struct client *asker, pid_t pid, struct target *target,
		       struct error *error)
{
	struct pager *pager = asker->pager;

	*target = (struct target){0};
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		if (pid > 0 && space->pid == pid && may_see(asker, space->uid) &&
		    space_probe(space) != -ESRCH)
			*target = (struct target){space->client, space};
	LIST_FOR_EACH(client, &pager->programs, struct client, program_node)
		if (!target->space && client->pid == pid && may_see(asker, client->uid) &&
		    !client->space && client != asker)
			target->client = client;
	if (target->client || target->space)
		return 0;
	error_set(error, -ESRCH, "pid %d is not one of %s programs; see fassctl ps", pid,
		  user_is_privileged(pager, asker->uid) ? "the daemon's" : "your");
	return -ESRCH;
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
		return 0;
	}
	tree = account_get_tree(asker->pager, secret_token(), bytes, asker->uid);
	if (!tree)
		return error_set(error, -ENOMEM, "the daemon is out of memory");
	if (target.space)
		space_set_account(target.space, LEVEL_TREE, tree);
	else
		target.client->tree = tree;
	return 0;
}

int control_budget(struct client *asker, pid_t pid, uint64_t bytes, struct error *error)
{
	struct target target;

	if (bytes == 0)
		return error_set(error, -EINVAL, "a budget cannot be 0");
	if (pid != 0)
		return find_target(asker, pid, &target, error)
			       ?: set_tree_budget(asker, target, bytes, error);
	if (!user_is_privileged(asker->pager, asker->uid))
		return error_set(error, -EPERM,
				 "only root or the daemon's user may change the global budget");
	account_set_budget(&asker->pager->global, bytes);
	return 0;
}

int control_release(struct client *asker, pid_t pid, struct error *error)
{
	struct target target;
	int status = find_target(asker, pid, &target, error);

	if (status < 0)
		return status;
	if (!target.space) {
		target.client->parted(target.client);
		return 0;
	}
	if (target.space->errand.kind != ERRAND_RELEASE && !errand_release_fits(target.space))
		return error_set(error, -ENOMEM, "the %s that pid %d has out would not fit in RAM",
				 units_size(space_usage(target.space).swapped_bytes).text, pid);
	errand_release(target.space);
	list_add(&target.space->waiters, &asker->waiter_node);
	space_touch(target.space);
	return -EINPROGRESS;
}

static struct program describe(struct space *space)
{
	struct program program = {
		.pid = space->pid,
		.uid = space->uid,
		.usage = space_usage(space),
		.unmanaged_bytes = watch_unmanaged_bytes(space),
		.obstacle = obstacle_of(space),
	};

	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES(OUT)) {
		size_t bytes = 0;
		enum store_place place = store_locate(space->pager->store,
						      pagemap_get(&space->map, page).slot, &bytes);

		if (place == STORE_IN_POOL)
			program.pool_bytes += bytes;
		else if (place == STORE_ON_FLASH)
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
	LIST_FOR_EACH(space, &pager->orphans, struct space, orphan_node) {
		if (may_see(asker, space->uid) && space_probe(space) != -ESRCH) {
			struct program program = describe(space);

			visit(context, &program);
		}
	}
}

struct pager_stats control_stats(struct pager *pager)
{
	struct pager_stats stats = pager->stats;

	account_refresh(&pager->global);
	stats.evict = pager->config.evict;
	stats.budget_is_auto = pager->config.budget_bytes == WIRE_BUDGET_AUTO;
	stats.budget_bytes = pager->global.limit_bytes;
	stats.resident_bytes = pager->global.tally.resident * pager->page_bytes;
	stats.swapped_bytes = pager->global.tally.out * pager->page_bytes;
	stats.fault_us_p50 = histogram_percentile(&pager->latency_us, 50);
	stats.fault_us_p99 = histogram_percentile(&pager->latency_us, 99);
	stats.overhead_bytes = sizeof(*pager) + leaves_bytes(&pager->leaves) +
			       (uint64_t)pager->scratch_pages * pager->page_bytes +
			       (uint64_t)pager->space_count * sizeof(struct space);
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		if (space->agent.channel)
			stats.overhead_bytes += space->pages_out ? channel_bytes(pager->page_bytes)
								 : pager->page_bytes;
	LIST_FOR_EACH(account, &pager->accounts, struct account, node)
		stats.over_budget_bytes =
			MAX(stats.over_budget_bytes, account_excess_bytes(account));
	return stats;
}
