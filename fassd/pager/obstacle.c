#include "fassd/pager/obstacle.h"

#include "common/log.h"
#include "common/obstacle.h"
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/account.h"
#include "fassd/pager/space.h"

#define WARNING_INTERVAL (600000 * MS)

static const char *obstacle_of_agent(const struct space *space)
{
	const struct channel *channel = space->agent.channel;

	if (!channel && !space->pid && space->obstacle == WIRE_NO_OBSTACLE)
		return "it has started no agent thread since its fork: a raw fork, a seccomp "
		       "filter or "
		       "the limit on descriptors prevents that";
	if (!channel || space->obstacle != WIRE_NO_OBSTACLE)
		return obstacle_text(space->obstacle, space->obstacle_cause);
	if (channel->obstacle != WIRE_NO_OBSTACLE)
		return obstacle_text(channel->obstacle, 0);
	if (space->order.delay >= DELAY_LATE)
		return "it is stopped, or its agent thread does not answer";
	return NULL;
}

const char *obstacle_of(const struct space *space)
{
	const char *obstacle = obstacle_of_agent(space);

	if (space->errand.kind == ERRAND_RELEASE)
		return "it is being released";
	if (obstacle)
		return obstacle;
	if (space->is_pinned)
		return space->pager->config.evict == WIRE_EVICT_REMAP
			       ? obstacle_text(WIRE_PINS, 0)
			       : "the daemon has had no memory to note which of its pages must "
				 "stay";
	if (2 * space->map.pages[PAGE_HELD] > space_present_pages(space))
		return "the pages that remain are locked, pinned or read-only";
	SPACE_FOR_EACH_ACCOUNT(account, (struct space *)space)
		if (!account_may_evict(account))
			return "the flash takes no more, and the pool is full; see fassctl stats";
	return NULL;
}

static const struct space *find_most_stuck(const struct account *account)
{
	const struct space *most = NULL;

	LIST_FOR_EACH(space, &account->pager->spaces, struct space, node)
		if (space->member[account->level].account == account && space->tally.stuck &&
		    (!most || space->tally.stuck > most->tally.stuck))
			most = space;
	return most;
}

void obstacle_note_excess(struct account *account)
{
	struct pager *pager = account->pager;

	/* A store that cannot write has given its own warning. */
	if (account_excess_bytes(account) < account_floor_bytes(account) ||
	    store_state(pager->store) != STORE_WRITING ||
	    (account->warned_at && pager->now - account->warned_at < WARNING_INTERVAL))
		return;

	const struct space *space = find_most_stuck(account);
	const char *obstacle = space ? obstacle_of(space) : NULL;

	if (!obstacle)
		return;

	pid_t pid = space_find_pid(space);

	account->warned_at = pager->now;
	log_warning("over a budget of %s, as pid %d (%s) gives up no pages: %s",
		    units_size(account->limit_bytes).text, pid, process_name(pid).text, obstacle);
}
