#include "fassd/pager/recovery.h"

#include "fassd/pager/adoption.h"
#include "fassd/pager/space.h"

#include <errno.h>
#include <stdlib.h>

struct recovery {
	struct pager *pager;
	struct space **spaces; /* by userfaultfd */
};

/* NULL for the child of a fork that was being followed. It is followed again. */
static struct space *space_of(const struct recovery *recovery, uint32_t uffd)
{
	return uffd < (uint32_t)recovery->pager->ledger->end ? recovery->spaces[uffd] : NULL;
}

static bool restore_spaces(const struct recovery *recovery)
{
	struct pager *pager = recovery->pager;

	for (int uffd = 0; uffd < pager->ledger->end; uffd++) {
		const struct ledger_entry *entry = &pager->ledger->entry[uffd];
		const struct ledger_tree tree = entry->tree;

		if (!entry->is_used || !entry->is_formed)
			continue;

		struct user *user = user_find(pager, entry->user);
		struct space *space = user ? space_restore(pager, user, uffd) : NULL;
		struct account *account = tree.budget_bytes ? account_get_tree(pager, tree) : NULL;

		if (!space || (tree.budget_bytes && !account))
			return false;
		space_set_account(space, LEVEL_TREE, account);
		recovery->spaces[uffd] = space;
	}
	return true;
}

static bool restore_leaf(struct space *space, uint32_t id)
{
	return pagemap_restore(&space->map, id);
}

/* Gives each entry of a shelf to its owner, or else returns it. */
static bool hand_out(const struct recovery *recovery, struct shelf *shelf,
		     bool (*restore)(struct space *space, uint32_t id))
{
	SHELF_FOR_EACH(id, shelf)
	{
		struct space *space = space_of(recovery, shelf_owner(shelf, id));

		if (!space)
			shelf_return(shelf, id);
		else if (!restore(space, id))
			return false;
	}
	return true;
}

/* `uffd` is the ledger's note of a call that maps pages, which has mapped so many bytes. */
static void finish_call(const struct recovery *recovery, int *uffd, uint64_t address, int64_t bytes)
{
	struct pager *pager = recovery->pager;
	struct space *space = space_of(recovery, (uint32_t)*uffd);

	for (int64_t done = 0; space && done < bytes; done += (int64_t)pager->page_bytes)
		space_set_page(space, (address + (uint64_t)done) / pager->page_bytes,
			       (struct entry){.state = PAGE_RESIDENT, .use = use_new()});
	VAULT_STORE(pager->vault, *uffd, 0);
}

static int count_holds(struct space *space)
{
	const struct account *tree = space->member[LEVEL_TREE].account;

	pagemap_prune(&space->map, RANGE_ALL);
	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES_ANY) {
		const struct entry entry = pagemap_get(&space->map, page);
		int status = 0;

		if (entry.handle)
			status = pool_inherit(space->pager->pool, entry.handle, entry_hold(entry),
					      tree ? tree->group : GROUP_DEFAULT);
		if (status < 0 || (entry.state == PAGE_OUT && !entry.handle))
			return status ?: -EUCLEAN;
	}
	return 0;
}

static int rebuild(const struct recovery *recovery)
{
	struct pager *pager = recovery->pager;
	struct ledger *ledger = pager->ledger;
	size_t leaving = 0;
	int status = 0;

	if (!restore_spaces(recovery) || !hand_out(recovery, &pager->leaves, restore_leaf) ||
	    !hand_out(recovery, &pager->ranges, space_restore_range) ||
	    !hand_out(recovery, &pager->events, events_restore))
		return -ENOMEM;
	finish_call(recovery, &ledger->copying, ledger->copy.dst, ledger->copy.copy);
	finish_call(recovery, &ledger->zeroing, ledger->zero.range.start, ledger->zero.zeropage);
	LIST_FOR_EACH(space, &pager->spaces, struct space, node)
		status = status ?: count_holds(space);
	status = status ?: pool_rebuild(pager->pool);
	LIST_FOR_EACH(space, &pager->spaces, struct space, node) {
		status = status ?: agent_restore(space, batch_drop_agent);
		leaving += (size_t)space->map.pages[PAGE_LEAVING];
	}
	/* The predecessor had room for these, and perhaps for no more. */
	return status ?: pool_reserve(pager->pool, leaving);
}

static void join_accounts(struct space *space)
{
	struct pager *pager = space->pager;

	space_set_account(space, LEVEL_CGROUP,
			  account_get_cgroup(pager, space->pid ?: space->entry->parent));
	space_set_account(space, LEVEL_GLOBAL, account_get(&pager->global));
	batch_restore(space);
}

/* The mappings are as they were when the predecessor died, so far as any event has told. */
static void resume(struct space *space)
{
	markers_restore(space);
	adoption_resume(space);
	events_resume(space);
	if (space->state == SPACE_RELEASING)
		release_resume(space);
	if (space->flags & SPACE_BROKEN)
		space_kill(space);
	fault_wake_all(space);
	agent_notify(space);
}

int recovery_run(struct pager *pager)
{
	const int end = pager->ledger->end;
	const struct recovery recovery = {pager, calloc((size_t)end + 1, sizeof(struct space *))};
	int status = recovery.spaces ? rebuild(&recovery) : -ENOMEM;

	if (status == 0) {
		LIST_FOR_EACH(space, &pager->spaces, struct space, node)
			join_accounts(space);
		account_sample_all(pager);
		pool_resume(pager->pool);
	}
	/* The children of the forks that this follows need none of it. */
	for (int uffd = 0; status == 0 && uffd < end; uffd++)
		if (recovery.spaces[uffd])
			resume(recovery.spaces[uffd]);
	free(recovery.spaces);
	return status;
}
