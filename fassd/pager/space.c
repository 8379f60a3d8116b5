#include "fassd/pager/space.h"

#include "common/log.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/secret.h"
#include "fassd/kernel/uffd.h"

#include <assert.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

/*
 * A userfaultfd does not report the exit of its process. The agent's socket does, but a space
 * without an agent has to be probed, at intervals that double up to this.
 */
#define MAX_PROBE_MS 8000

/* A successor finds the others out for itself. */
#define LASTING_FLAGS (SPACE_BROKEN | SPACE_PINNED | SPACE_KEEPS_ALL)

bool space_can_evict(const struct space *space)
{
	return space->state == SPACE_SERVED && (space->flags | SPACE_SLOW) == SPACE_SLOW;
}

uint64_t space_present_pages(const struct space *space)
{
	const uint64_t *pages = space->map.pages;

	return pages[PAGE_RESIDENT] + pages[PAGE_UNEVICTABLE] + pages[PAGE_LEAVING];
}

static struct charge charge_of(const struct space *space)
{
	const uint64_t *pages = space->map.pages;
	uint64_t present = space_present_pages(space);
	struct charge charge = {.out = pages[PAGE_OUT], .reserved = space->reserved_pages};

	/* A space that is leaving the budget must not push the others out as its pages return. */
	if (space->state != SPACE_SERVED) {
		charge.returning = space->state == SPACE_RELEASING ? charge.out : 0;
		return charge;
	}
	charge.resident = present - MIN(present, space->shared_pages);
	charge.stuck =
		MIN(space_can_evict(space) ? pages[PAGE_UNEVICTABLE] : present, charge.resident);
	if (!(space->flags & SPACE_SLOW))
		charge.leaving = MIN(pages[PAGE_LEAVING], charge.resident - charge.stuck);
	return charge;
}

/* Pages that are only leaving count too, so that this is true before the agent can take one. */
static void publish_need(const struct space *space)
{
	const uint64_t *pages = space->map.pages;
	bool needs_daemon = pages[PAGE_LEAVING] || pages[PAGE_OUT] || pages[PAGE_LOST] ||
			    (space->flags & SPACE_BROKEN);

	if (space->entry->needs_daemon == needs_daemon)
		return;
	VAULT_STORE(space->pager->vault, space->entry->needs_daemon, needs_daemon);
	if (space->agent.channel)
		space->agent.channel->pages_out = needs_daemon;
}

static void update_figures(struct space *space)
{
	if (!space->member[LEVEL_GLOBAL].account)
		return;

	struct charge charge = charge_of(space);
	bool is_candidate = charge.resident > charge.stuck && !(space->flags & SPACE_SLOW);

	publish_need(space);
	SPACE_FOR_EACH_ACCOUNT(account, space)
		account_charge(&space->member[account->level], charge, is_candidate);
}

void space_check(const struct space *space)
{
	struct charge charge = charge_of(space);

	SPACE_FOR_EACH_ACCOUNT(account, space) {
		uint64_t resident = 0, out = 0;

		LIST_FOR_EACH(other, &space->pager->spaces, struct space, node) {
			if (other->member[account->level].account == account) {
				resident += charge_of(other).resident;
				out += charge_of(other).out;
			}
		}
		assert(account->charge.resident == resident && account->charge.out == out);
		assert(memcmp(&space->member[account->level].charge, &charge, sizeof(charge)) == 0);
	}
}

void space_note_tree(struct space *space)
{
	const struct ledger_tree tree = account_describe_tree(space->member[LEVEL_TREE].account);

	VAULT_STAGE(space->pager->vault, space->entry->tree, tree);
	vault_commit(space->pager->vault);
}

void space_set_account(struct space *space, enum level level, struct account *account)
{
	account_join(&space->member[level], space, account);
	if (level == LEVEL_TREE)
		space_note_tree(space);
	update_figures(space);
}

void space_set_state(struct space *space, enum space_state state)
{
	space->state = state;
	VAULT_STORE(space->pager->vault, space->entry->state, (uint8_t)state);
	update_figures(space);
	work_schedule(space);
}

void space_set_flags(struct space *space, unsigned flags, bool are_set)
{
	space->flags = are_set ? space->flags | flags : space->flags & ~flags;
	if (flags & LASTING_FLAGS)
		VAULT_STORE(space->pager->vault, space->entry->flags, space->flags & LASTING_FLAGS);
	update_figures(space);
}

void space_set_shared(struct space *space, uint64_t pages)
{
	space->shared_pages = pages;
	update_figures(space);
}

void space_reserve(struct space *space, int pages)
{
	space->reserved_pages += (uint64_t)pages;
	update_figures(space);
}

bool space_set_page(struct space *space, page_no page, struct entry entry)
{
	uint64_t count_before = space->map.pages[entry.state];
	bool is_set = pagemap_set(&space->map, page, entry);

	/* The clock hand rewrites many entries without changing their state. */
	if (space->map.pages[entry.state] != count_before)
		update_figures(space);
	return is_set;
}

void space_mark_page(struct space *space, page_no page, enum page_state state)
{
	struct entry entry = pagemap_get(&space->map, page);

	entry.state = state;
	space_set_page(space, page, entry);
}

void space_add_page(struct space *space, page_no page)
{
	if (pagemap_get(&space->map, page).state == PAGE_EMPTY)
		space_set_page(space, page,
			       (struct entry){.state = PAGE_RESIDENT, .use = use_new()});
}

void space_drop_page(struct space *space, page_no page, enum page_state state)
{
	struct entry entry = pagemap_get(&space->map, page);

	space_set_page(space, page, (struct entry){.state = state});
	if (entry.handle != HANDLE_NONE)
		pool_release(space->pager->pool, entry.handle, entry_hold(entry));
}

void space_discard(struct space *space, struct range range)
{
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_ANY)
		space_drop_page(space, page, PAGE_EMPTY);
	pagemap_prune(&space->map, range);
}

void space_move_pages(struct space *space, struct range range, page_no to)
{
	/* For a moment the pages have leaves in both places. */
	int64_t extra_leaves = space->map.count + 1;

	user_extend_quota(space->user, extra_leaves);
	PAGEMAP_FOR_EACH(page, &space->map, range, PAGES_ANY) {
		struct entry entry = pagemap_get(&space->map, page);
		page_no target = to + (page - range.first);

		/* A predecessor may have died with this entry in both places. */
		if (pagemap_get(&space->map, target).state != PAGE_EMPTY)
			space_drop_page(space, target, PAGE_EMPTY);
		/* The entry keeps its state, so no figure changes. */
		if (pagemap_set(&space->map, target, entry))
			pagemap_set(&space->map, page, (struct entry){0});
		else if (entry_is_away(entry))
			space_break(space, "no memory to follow its mremap()");
	}
	space_discard(space, range);
	user_extend_quota(space->user, -extra_leaves);
}

/* The sets that are filed. Their order is part of the ledger's format. */
static struct ranges *set_of(struct space *space, uint32_t kind)
{
	struct layout *layout = &space->layout;
	struct ranges *const sets[] = {&layout->registered, &layout->kept, &layout->adopted,
				       &layout->unsorted, &space->doubts.ranges};

	return kind < ARRAY_SIZE(sets) ? sets[kind] : NULL;
}

bool space_restore_range(struct space *space, uint32_t id)
{
	const struct filed_range *filed = shelf_at(&space->pager->ranges, id);

	return set_of(space, filed->kind) && ranges_restore(set_of(space, filed->kind), id);
}

struct space *space_restore(struct pager *pager, struct user *user, int uffd)
{
	struct ledger_entry *entry = &pager->ledger->entry[uffd];
	struct space *space = malloc(sizeof(*space));

	if (!space)
		return NULL;
	*space = (struct space){
		.pager = pager,
		.entry = entry,
		.user = user,
		.state = entry->state,
		.flags = SPACE_NO_AGENT | entry->flags,
		.uffd = uffd,
		.pid = entry->owner.pid,
		.uid = entry->uid,
		.anchor = entry->anchor,
		.tag = entry->owner.tag,
		.map = {&pager->leaves, (uint32_t)uffd, .quota = &user->leaf_quota},
	};
	for (uint32_t kind = 0; set_of(space, kind); kind++)
		*set_of(space, kind) = (struct ranges){&pager->ranges, &user->range_quota,
						       (uint32_t)uffd, .kind = kind};
	user_count_space(pager, user, 1);
	list_init(&space->waiters);
	list_add(&pager->spaces, &space->node);
	work_schedule(space);
	return space;
}

static struct space *begin(struct pager *pager, struct user *user, int uffd, uid_t uid)
{
	struct ledger_entry *entry = &pager->ledger->entry[uffd];

	entry->token = secret_token();
	entry->user = user->uid;
	entry->uid = uid;
	return space_restore(pager, user, uffd);
}

struct space *space_new(struct pager *pager, struct user *user, int uffd, page_no anchor)
{
	ledger_enter(pager->ledger, pager->vault, uffd, (struct ledger_entry){.anchor = anchor});
	return begin(pager, user, uffd, user->uid);
}

struct space *space_fork(const struct space *parent, int uffd)
{
	struct pager *pager = parent->pager;

	ledger_enter_fork(pager->ledger, pager->vault, parent->uffd, uffd);
	pager->ledger->entry[uffd].parent = parent->pid ?: parent->entry->parent;
	return begin(pager, parent->user, uffd, parent->uid);
}

void space_form(struct space *space)
{
	VAULT_STORE(space->pager->vault, space->entry->is_formed, true);
	VAULT_STORE(space->pager->vault, space->entry->is_used, true);
}

void space_free(struct space *space)
{
	space_set_account(space, LEVEL_GLOBAL, NULL);
	space_discard(space, RANGE_ALL);
	space_set_account(space, LEVEL_CGROUP, NULL);
	space_set_account(space, LEVEL_TREE, NULL);
	work_cancel(space);
	VAULT_STORE(space->pager->vault, space->entry->is_used, false);
	close(space->uffd);
	list_remove(&space->node);
	user_count_space(space->pager, space->user, -1);
	free(space);
}

void space_keep_descriptor(struct space *space, enum ledger_descriptor role, int fd)
{
	VAULT_STORE(space->pager->vault, space->entry->fds[role], MAX(fd, 0));
}

void space_close_descriptor(struct space *space, enum ledger_descriptor role)
{
	const int fd = space->entry->fds[role];

	space_keep_descriptor(space, role, 0);
	if (fd)
		close(fd);
}

void space_set_client(struct space *space, struct client *client)
{
	space->client = client;
	if (client)
		space->entry->uid = space->uid = client->uid;
}

void space_set_owner(struct space *space, pid_t pid, uint64_t tag)
{
	space->pid = pid;
	space->tag = tag;
	VAULT_STAGE(space->pager->vault, space->entry->owner,
		    (struct ledger_owner){pid, tag, space->entry->owner.tag});
	vault_commit(space->pager->vault);
}

void space_answer_waiters(struct space *space, int status, const struct error *error)
{
	struct client *waiter;

	while ((waiter = LIST_FIRST(&space->waiters, struct client, waiter_node))) {
		list_remove(&waiter->waiter_node);
		waiter->finished(waiter, status, error);
	}
}

bool space_pool_has_room(const struct space *space)
{
	SPACE_FOR_EACH_ACCOUNT(account, space)
		if (!account_may_evict(account))
			return false;
	return true;
}

int64_t space_room(const struct space *space)
{
	int64_t least = INT64_MAX;

	SPACE_FOR_EACH_ACCOUNT(account, space) {
		int64_t room = account_room(account);

		least = MIN(least, room);
	}
	return least;
}

uint64_t space_budget_bytes(const struct space *space)
{
	uint64_t bytes = UINT64_MAX;

	SPACE_FOR_EACH_ACCOUNT(account, space)
		bytes = MIN(bytes, account->limit_bytes);
	return bytes;
}

struct wire_usage space_usage(const struct space *space)
{
	return (struct wire_usage){
		.budget_bytes = space_budget_bytes(space),
		.resident_bytes = space_address(space, space_present_pages(space)),
		.swapped_bytes = space_address(space, space->map.pages[PAGE_OUT]),
		.faults = space->entry->faults,
		.pages_out = space->entry->pages_out,
		.pages_in = space->entry->pages_in,
	};
}

uint64_t space_address(const struct space *space, page_no page)
{
	return page * space->pager->page_bytes;
}

int space_register(const struct space *space, struct range range)
{
	return uffd_register(space->uffd, space_address(space, range.first),
			     space_address(space, range.end - range.first),
			     space->pager->abilities.has_markers);
}

int space_unregister(const struct space *space, struct range range)
{
	return uffd_unregister(space->uffd, space_address(space, range.first),
			       space_address(space, range.end - range.first));
}

int64_t space_fill(const struct space *space, page_no page, const void *bytes)
{
	return uffd_copy(space->uffd, space_address(space, page), bytes, space->pager->page_bytes);
}

int64_t space_fill_anchor(const struct space *space, enum anchor_page page)
{
	memset(space->pager->scratch, 0, space->pager->page_bytes);
	memcpy(space->pager->scratch, &space->entry->token, sizeof(space->entry->token));
	return space_fill(space, space->anchor + page, space->pager->scratch);
}

int space_probe(struct space *space)
{
	int status = uffd_probe(space->uffd, space_address(space, space->anchor + ANCHOR_TAG));

	if (status == -ESRCH)
		space_set_state(space, SPACE_GONE);
	return status;
}

pid_t space_find_pid(const struct space *space)
{
	pid_t tid = space->faults.last_tid;

	return space->pid ?: process_has_tag(tid, space->tag) ? tid : 0;
}

struct signal_search {
	const struct space *space;
	int signal;
};

/* A fork has its parent's tag until it claims its space, so the parent has to be spared. */
static void signal_if_unclaimed(void *context, pid_t pid, uint64_t tag)
{
	const struct signal_search *search = context;

	if (tag != search->space->tag)
		return;
	LIST_FOR_EACH(other, &search->space->pager->spaces, struct space, node)
		if (other->pid == pid && other != search->space)
			return;
	kill(pid, search->signal);
}

static void send_signal(const struct space *space, int signal)
{
	pid_t pid = space->pid ?: space->faults.last_tid;

	if (process_has_tag(pid, space->tag))
		kill(pid, signal);
	else
		process_each_tagged(signal_if_unclaimed, &(struct signal_search){space, signal});
}

void space_count_kill(struct space *space)
{
	space->pager->counts->processes_killed += !space->is_counted_as_killed;
	space->is_counted_as_killed = true;
}

void space_kill(struct space *space)
{
	space_count_kill(space);
	if (work_timer_is_pending(space, TIMER_KILL))
		return;
	send_signal(space, SIGBUS);
	work_set_timer(space, TIMER_KILL, 1000 * MS);
}

void space_break(struct space *space, const char *cause)
{
	if (space->state >= SPACE_RELEASED || (space->flags & SPACE_BROKEN))
		return;
	space_set_flags(space, SPACE_BROKEN, true);
	log_error("killing pid %d: %s", space_find_pid(space), cause);
	space_kill(space);
}

void space_work(struct space *space)
{
	if (work_take_timer(space, TIMER_KILL) && space_probe(space) != -ESRCH)
		send_signal(space, SIGKILL);
	if (work_take_timer(space, TIMER_PROBE))
		space_probe(space);
	if (space->agent.channel) {
		space->probe_ms = 0;
		work_cancel_timer(space, TIMER_PROBE);
	} else if (!work_timer_is_pending(space, TIMER_PROBE)) {
		space->probe_ms = MIN(2 * space->probe_ms + 1, MAX_PROBE_MS);
		work_set_timer(space, TIMER_PROBE, space->probe_ms * MS);
	}
}
