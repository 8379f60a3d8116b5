#include "fassd/pager/unevictable.h"

#include "common/log.h"
#include "common/unevictable.h"
#include "common/units.h"
#include "fassd/kernel/process.h"
#include "fassd/pager/space.h"

void unevictable_note(struct space *space, enum wire_unevictable kind, int cause)
{
	space->entry->unevictable = (uint8_t)kind;
	space->entry->unevictable_cause = cause;
}

const char *unevictable_reason(const struct space *space)
{
	const struct channel *channel = space->agent.channel;

	if (space->state == SPACE_RELEASING)
		return "it is being released";
	if (!channel && !space->pid && space->entry->unevictable == WIRE_EVICTABLE)
		return "it has started no agent thread since its fork: a raw fork, a seccomp "
		       "filter or the limit on descriptors prevents that";
	if (!channel || space->entry->unevictable != WIRE_EVICTABLE)
		return unevictable_text(space->entry->unevictable, space->entry->unevictable_cause);
	if (channel->unevictable != WIRE_EVICTABLE)
		return unevictable_text(channel->unevictable, 0);
	if (space->batch.delay >= DELAY_LATE)
		return "it is stopped, or its agent thread does not answer";
	if (space->flags & SPACE_PINNED)
		return unevictable_text(WIRE_PINS, 0);
	if (space->flags & SPACE_KEEPS_ALL)
		return "the daemon has had no memory to note which of its pages must stay";
	if (2 * space->map.pages[PAGE_UNEVICTABLE] > space_present_pages(space))
		return "the pages that remain are locked, pinned or read-only";
	if (!space_pool_has_room(space))
		return "the flash takes no more, and the pool is full; see fassctl stats";
	return NULL;
}

static const struct space *find_most_stuck(const struct account *account)
{
	const struct member *most = NULL;

	LIST_FOR_EACH(space, &account->pager->spaces, struct space, node) {
		const struct member *member = &space->member[account->level];

		if (member->account == account &&
		    member->charge.stuck > (most ? most->charge.stuck : 0))
			most = member;
	}
	return most ? most->space : NULL;
}

void unevictable_note_excess(struct account *account)
{
	/* A pool that cannot write has given its own warning. */
	if (!account_needs_warning(account) || !pool_can_drain(account->pager->pool))
		return;

	const struct space *space = find_most_stuck(account);
	const char *unevictable = space ? unevictable_reason(space) : NULL;

	if (!unevictable)
		return;

	pid_t pid = space_find_pid(space);

	account_note_warning(account);
	log_warning("over a budget of %s, as pid %d (%s) gives up no pages: %s",
		    units_size(account->limit_bytes).text, pid, process_name(pid).text,
		    unevictable);
}
