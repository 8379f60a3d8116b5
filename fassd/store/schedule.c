/*
 * Decides what the chip does next. Reads that are waited for never come here: they go straight to
 * the chip, and find at most one operation ahead of them. The rest is done in this order:
 *
 *   1. prefetches;
 *   2. marking a block bad, or preparing one when none is ready;
 *   3. programming moved data;
 *   4. programming pages from the pool, and reading for the collector, in turns;
 *   5. preparing a block ahead of need.
 */
#include "common/log.h"
#include "common/util.h"
#include "fassd/store/parts.h"

#include <string.h>

/* A chip at the edge of full, or of its allowance, changes state often. */
#define QUIET_S 3600

/* Each round completes what is ready; more would keep the caller's other work waiting. */
#define MAX_ROUNDS 4

static void drain_pool(struct store *store)
{
	for (struct pool_victim victim; (victim = pool_next_out(&store->pool)).slot;) {
		struct head *head = &store->heads[head_for(victim)];
		const struct slot *slot = slot_at(&store->slots, victim.slot);

		/* The copy of a resident page is never worth a write. */
		if (slot->needs == 0) {
			pool_drop(&store->pool, victim.slot);
			store->owes_progress = true;
			continue;
		}
		if (!head_has_room(head) || pool_is_fresh(&store->pool, slot))
			break;

		uint64_t address =
			head_copy(head, arena_data(&store->pool.arena, slot), slot_bytes(slot));

		pool_remove(&store->pool, victim.slot);
		head_admit(head, victim.slot, address);
		store->stats.pages_written++;
	}
}

static void hand_out_blocks(struct store *store)
{
	for (size_t kind = HEAD_KINDS; kind-- > 0;) {
		struct head *head = &store->heads[kind];

		if (!head_wants_block(head))
			continue;
		store->collector.space_wanted = true;
		if ((kind == HEAD_WARM || kind == HEAD_COLD) &&
		    blocks_spare(&store->flash.blocks) <= store->collector.reserve)
			continue;

		block_id id = free_list_take(&store->free_list, kind == HEAD_STATIC);

		if (id != BLOCK_NONE)
			head_give_block(head, id);
	}
}

static bool program_from_pool(struct store *store)
{
	struct head *first = &store->heads[HEAD_WARM];
	struct head *second = &store->heads[HEAD_COLD];

	if (head_waiting_pages(second) > head_waiting_pages(first))
		return head_program(second) || head_program(first);
	return head_program(first) || head_program(second);
}

static bool take_turns(struct store *store)
{
	store->collectors_turn = !store->collectors_turn;
	if (store->collectors_turn)
		return collector_read(&store->collector) || program_from_pool(store);
	return program_from_pool(store) || collector_read(&store->collector);
}

/* Returns whether it did anything. The chip is not busy. */
static bool step(struct store *store)
{
	struct free_list *free_list = &store->free_list;

	if (!store->flash.fatal_status) {
		collector_move(&store->collector);
		hand_out_blocks(store);
		collector_choose(&store->collector);
		drain_pool(store);
		hand_out_blocks(store);
	}
	if (reader_prefetch(&store->reader) || free_list_mark_bad(free_list))
		return true;
	if (store->flash.fatal_status)
		return false;
	return (free_list->ready_count == 0 && free_list_prepare(free_list)) ||
	       head_program(&store->heads[HEAD_MOVED]) ||
	       head_program(&store->heads[HEAD_STATIC]) || take_turns(store) ||
	       free_list_prepare(free_list);
}

static enum store_state next_state(const struct store *store)
{
	/* The program that holds up an erase may be waiting for room for one of its own pages. */
	if (store->flash.fatal_status || free_list_patience_s(&store->free_list) == 0)
		return STORE_FAILED;
	if (!head_wants_block(&store->heads[HEAD_WARM]) &&
	    !head_wants_block(&store->heads[HEAD_COLD]))
		return STORE_WRITING;

	/* A block may yet come of what is under way. */
	if (store->flash.busy || collector_can_go_on(&store->collector))
		return store->state == STORE_FAILED ? STORE_WRITING : store->state;
	return store->free_list.lifetime.exhausted && store->free_list.ready_count == 0
		       ? STORE_RATIONED
		       : STORE_FULL;
}

static void announce(struct store *store)
{
	const char *device = nand_info(store->flash.nand)->device;

	if (store->state == STORE_WRITING) {
		if (store->warned)
			log_info("%s is being written again", device);
		store->warned = false;
		return;
	}

	uint64_t now_s = store->hooks.now_s(store->hooks.context);

	if (now_s < store->quiet_until_s[store->state])
		return;
	store->quiet_until_s[store->state] = now_s + QUIET_S;
	store->warned = true;
	if (store->state == STORE_FULL)
		log_warning(
			"%s is full: pages stay in RAM, over budget, until there is space again",
			device);
	else if (store->state == STORE_RATIONED)
		log_warning(
			"%s has spent the write allowance that min-lifetime gives it: pages stay "
			"in RAM, over budget; raise the budget or lower min-lifetime",
			device);
	else
		log_warning("an erase on %s is held up, perhaps by another program that uses the "
			    "chip: pages stay in RAM, over budget, until it ends",
			    device);
}

static void announce_giving_up(struct store *store)
{
	if (store->has_given_up)
		return;
	store->has_given_up = true;
	log_error("%s keeps failing (%s) and is no longer written: pages stay in RAM, over budget; "
		  "check the chip and its write protection, then restart fassd",
		  nand_info(store->flash.nand)->device, strerror(-store->flash.fatal_status));
}

void schedule(struct store *store)
{
	if (store->flash.busy && !store->flash.fatal_status)
		drain_pool(store);
	while (!store->flash.busy && step(store))
		;

	enum store_state state = next_state(store);

	if (store->is_fixed) {
		store->state = state;
	} else if (store->flash.fatal_status) {
		store->state = state;
		announce_giving_up(store);
	} else if (state != store->state) {
		store->state = state;
		announce(store);
	}
	/* A pool that cannot drain would never get to its copies. */
	if (state != STORE_WRITING && store->may_have_copies) {
		pool_drop_copies(&store->pool);
		store->may_have_copies = false;
		store->owes_progress = true;
	}
}

static void tell_progress(struct store *store)
{
	for (bool again = true; again;) {
		store->owes_progress = false;
		if (store->hooks.progress)
			store->hooks.progress(store->hooks.context);

		enum store_state told = store->state;

		/* Reads of either kind may have been waiting for the frames that were pinned. */
		again = reader_release(&store->reader);
		schedule(store);
		again |= store->state != told;
	}
}

void store_run(struct store *store)
{
	recompress_next(store);
	for (unsigned round = 0; round < MAX_ROUNDS; round++) {
		unsigned completed = nand_complete(store->flash.nand);

		if (round > 0 && completed == 0)
			break;
		schedule(store);
		tell_progress(store);
	}
}

uint32_t store_timeout_s(const struct store *store)
{
	int patience_s = free_list_patience_s(&store->free_list);

	if (patience_s >= 0 && store->state != STORE_FAILED)
		return (uint32_t)MAX(patience_s, 1);
	if (store->state != STORE_RATIONED)
		return 0;

	struct lifetime lifetime = free_list_lifetime(&store->free_list);

	return lifetime_wait_s(&lifetime, free_list_life(&store->free_list));
}
