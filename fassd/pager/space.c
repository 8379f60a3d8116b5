#include "fassd/pager/space.h"

#include "common/log.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/user.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

/* The sender of an event that was just read needs one turn on a processor, seldom more. */
#define MAX_SPINS 64

/* Orders in a row that may come to nothing before the pages count as stuck: a quarter second. */
#define MAX_ORDER_FAILURES 12

struct space *space_new(struct pager *pager, struct user *user, int uffd, page_no anchor,
			uint64_t tag)
{
	struct space *space = malloc(sizeof(*space));

	if (!space)
		return NULL;
	*space = (struct space){
		.pager = pager,
		.user = user,
		.uffd = uffd,
		.uid = user->uid,
		.anchor = anchor,
		.tag = tag,
		.map = {.leaves = &pager->leaves, .quota = &user->leaf_quota},
		.agent.socket = -1,
	};
	user->spaces++;
	pager->space_count++;
	pager->orphan_count++;
	list_init(&space->waiters);
	list_add(&pager->spaces, &space->node);
	list_add(&pager->orphans, &space->orphan_node);
	for (size_t level = 0; level < LEVELS; level++)
		space->member[level].space = space;
	space->member[LEVEL_GLOBAL].account = account_get(&pager->global);
	space_touch(space);
	return space;
}

enum store_hold entry_hold(struct entry entry)
{
	return entry.state == PAGE_OUT ? STORE_NEED : STORE_CACHE;
}

void space_forget_page(struct space *space, page_no page)
{
	struct entry entry = pagemap_get(&space->map, page);

	if (entry.slot != SLOT_NONE)
		store_release(space->pager->store, entry.slot, entry_hold(entry));
	pagemap_set(&space->map, page, (struct entry){0});
}

void space_empty_page(struct space *space, page_no page)
{
	space_forget_page(space, page);
	pagemap_prune(&space->map, (struct range){page, page + 1});
}

void space_free(struct space *space)
{
	struct pager *pager = space->pager;

	PAGEMAP_FOR_EACH(page, &space->map, RANGE_ALL, PAGES_ANY)
		space_forget_page(space, page);
	pagemap_prune(&space->map, RANGE_ALL);
	for (enum level level = 0; level < LEVELS; level++)
		space_set_account(space, level, NULL);
	space_set_client(space, NULL);
	ranges_free(&space->registered);
	ranges_free(&space->kept);
	ranges_free(&space->adopted);
	backlog_free(&space->backlog);
	ev_io_stop(pager->loop, &space->watcher);
	ev_timer_stop(pager->loop, &space->timer);
	ledger_erase(pager->ledger, space->uffd);
	close(space->uffd);
	list_remove(&space->node);
	list_remove(&space->orphan_node);
	list_remove(&space->touched_node);
	pager->space_count--;
	pager->orphan_count--;
	space->user->spaces--;
	user_put(space->user);
	free(space);
}

void space_set_client(struct space *space, struct client *client)
{
	struct pager *pager = space->pager;

	if (space->client) {
		space->client->space = NULL;
		list_add(&pager->orphans, &space->orphan_node);
		pager->orphan_count++;
	}
	space->client = client;
	if (client) {
		client->space = space;
		list_remove(&space->orphan_node);
		pager->orphan_count--;
	}
}

void space_answer_waiters(struct space *space, int status, const struct error *error)
{
	struct client *waiter;

	while ((waiter = LIST_FIRST(&space->waiters, struct client, waiter_node))) {
		list_remove(&waiter->waiter_node);
		waiter->finished(waiter, status, error);
	}
}

void space_set_account(struct space *space, enum level level, struct account *account)
{
	static const struct tally nothing;
	struct member *member = &space->member[level];

	list_remove(&member->giver_node);
	if (member->account)
		account_replace(member->account, &space->tally, &nothing);
	account_put(member->account);
	member->account = account;
	if (account) {
		account_replace(account, &nothing, &space->tally);
		space_touch(space);
	}
}

void space_touch(struct space *space)
{
	list_remove(&space->touched_node);
	list_add(&space->pager->touched_spaces, &space->touched_node);
}

void space_touch_later(struct space *space)
{
	list_add(&space->pager->later_spaces, &space->touched_node);
}

void space_retry(struct space *space)
{
	if (space->spins < MAX_SPINS) {
		if (++space->spins > MAX_SPINS / 8)
			sched_yield();
		space_touch_later(space);
	} else {
		space_set_alarm(space, ALARM_RETRY, MS);
	}
}

void space_set_alarm(struct space *space, enum alarm alarm, uint64_t delay)
{
	uint64_t at = space->pager->now + delay;

	if (space->alarm[alarm] && space->alarm[alarm] <= at)
		return;
	space->alarm[alarm] = at;
	/* The timer is set when the space is looked at. */
	if (space != space->pager->tended)
		space_touch(space);
}

bool space_take_alarm(struct space *space, enum alarm alarm)
{
	bool is_due = space->alarm[alarm] && space->alarm[alarm] <= space->pager->now;

	if (is_due)
		space->alarm[alarm] = 0;
	return is_due;
}

bool space_can_give(const struct space *space)
{
	return space->health == SPACE_SOUND && space->agent.is_ready && !space->is_pinned &&
	       space->errand.kind != ERRAND_RELEASE && space->order.delay < DELAY_LATE &&
	       (space->order.failures < MAX_ORDER_FAILURES || !space->alarm[ALARM_GIVE]);
}

uint64_t space_present_pages(const struct space *space)
{
	const uint64_t *pages = space->map.pages;

	return pages[PAGE_RESIDENT] + pages[PAGE_HELD] + pages[PAGE_LEAVING];
}

static struct tally count(const struct space *space)
{
	const uint64_t *pages = space->map.pages;
	uint64_t present = space_present_pages(space);
	struct tally tally = {.out = pages[PAGE_OUT], .promised = space->promised_pages};

	if (space->errand.kind == ERRAND_RELEASE) {
		tally.returning = tally.out;
		return tally;
	}
	tally.resident = present - MIN(present, space->shared_pages);
	tally.stuck =
		space_can_give(space) ? MIN(pages[PAGE_HELD], tally.resident) : tally.resident;
	if (space->order.delay == DELAY_NONE)
		tally.leaving = MIN(pages[PAGE_LEAVING], tally.resident - tally.stuck);
	return tally;
}

/* The keeper and the agent act on this if the daemon dies, so it must be true before any order. */
static void publish_need(const struct space *space)
{
	const uint64_t *pages = space->map.pages;
	bool needs_daemon = pages[PAGE_LEAVING] || pages[PAGE_OUT] || pages[PAGE_LOST] ||
			    space->health == SPACE_BROKEN;
	struct ledger_entry *entry = ledger_entry(space->pager->ledger, space->uffd);

	if (entry->needs_daemon == needs_daemon)
		return;
	entry->needs_daemon = needs_daemon;
	if (space->agent.channel)
		space->agent.channel->pages_out = needs_daemon;
}

static void note_peaks(struct pager *pager)
{
	const struct tally *tally = &pager->global.tally;
	struct pager_stats *stats = &pager->stats;
	uint64_t resident_bytes = tally->resident * pager->page_bytes;
	uint64_t swapped_bytes = tally->out * pager->page_bytes;

	stats->peak_bytes = MAX(stats->peak_bytes, resident_bytes + store_pool_bytes(pager->store));
	stats->peak_swapped_bytes = MAX(stats->peak_swapped_bytes, swapped_bytes);
	stats->peak_managed_bytes = MAX(stats->peak_managed_bytes, resident_bytes + swapped_bytes);
}

void space_recount(struct space *space)
{
	struct tally tally = count(space);
	bool is_giver = tally.resident > tally.stuck && space->order.delay == DELAY_NONE &&
			!space->alarm[ALARM_GIVE];

	publish_need(space);
	for (struct member *member = space->member; member < space->member + LEVELS; member++) {
		if (!member->account)
			continue;
		account_replace(member->account, &space->tally, &tally);
		if (is_giver)
			list_add(&member->account->givers, &member->giver_node);
		else
			list_remove(&member->giver_node);
	}
	space->tally = tally;
	note_peaks(space->pager);
}

uint64_t space_address(const struct space *space, page_no page)
{
	return page * space->pager->page_bytes;
}

uint64_t space_budget_bytes(const struct space *space)
{
	uint64_t bytes = UINT64_MAX;

	for (size_t level = 0; level < LEVELS; level++)
		if (space->member[level].account)
			bytes = MIN(bytes, space->member[level].account->limit_bytes);
	return bytes;
}

void space_mark_gone(struct space *space)
{
	space->health = SPACE_GONE;
	space_touch(space);
}

int space_probe(struct space *space)
{
	int status = uffd_probe(space->uffd, space_address(space, space->anchor + ANCHOR_TAG));

	if (status == -ESRCH)
		space_mark_gone(space);
	return status;
}

pid_t space_find_pid(const struct space *space)
{
	if (space->pid)
		return space->pid;
	return process_has_tag(space->last_tid, space->tag) ? space->last_tid : 0;
}

struct signal_search {
	const struct space *space;
	int signal;
};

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
	pid_t pid = space->pid ?: space->last_tid;

	if (process_has_tag(pid, space->tag))
		kill(pid, signal);
	else
		process_each_tagged(signal_if_unclaimed, &(struct signal_search){space, signal});
}

void space_stop(struct space *space)
{
	if (space->alarm[ALARM_KILL])
		return;
	send_signal(space, SIGBUS);
	space_set_alarm(space, ALARM_KILL, 1000 * MS);
}

void space_kill(struct space *space)
{
	if (space_probe(space) != -ESRCH)
		send_signal(space, SIGKILL);
}

void space_break(struct space *space, const char *cause)
{
	if (space->health != SPACE_SOUND)
		return;
	space->health = SPACE_BROKEN;
	space_recount(space);
	log_error("stopping pid %d: %s", space_find_pid(space), cause);
	space_stop(space);
}

struct wire_usage space_usage(const struct space *space)
{
	return (struct wire_usage){
		.budget_bytes = space_budget_bytes(space),
		.resident_bytes = space_address(space, space_present_pages(space)),
		.swapped_bytes = space_address(space, space->map.pages[PAGE_OUT]),
		.faults = space->faults,
		.pages_out = space->pages_out,
		.pages_in = space->pages_in,
	};
}
