/*
 * Decides what the chip does next. Reads that are waited for never come here: they go straight to
 * the chip, and find at most one operation ahead of them. The rest is done in this order:
 *
 *   1. prefetches;
 *   2. marking a block bad, or preparing one when none is ready;
 *   3. programming moved data;
 *   4. programming new pages, and reading for the collector, in turns;
 *   5. preparing a block ahead of need.
 */
#include "common/util.h"
#include "fassd/flashlog/parts.h"

#include <assert.h>

/* Each round completes what is ready; more would keep the caller's other work waiting. */
#define MAX_ROUNDS 4

static void hand_out_blocks(struct flashlog *log)
{
	for (size_t kind = HEAD_KINDS; kind-- > 0;) {
		struct head *head = &log->heads[kind];

		if (!head_wants_block(head))
			continue;
		log->collector.space_wanted = true;
		if ((kind == HEAD_WARM || kind == HEAD_COLD) &&
		    blocks_spare(&log->flash.blocks) <= log->collector.reserve)
			continue;

		block_id id = free_list_take(&log->free_list, kind == HEAD_STATIC);

		if (id != BLOCK_NONE)
			head_give_block(head, id);
	}
}

static bool program_new_pages(struct flashlog *log)
{
	struct head *first = &log->heads[HEAD_WARM];
	struct head *second = &log->heads[HEAD_COLD];

	if (head_waiting_pages(second) > head_waiting_pages(first))
		return head_program(second) || head_program(first);
	return head_program(first) || head_program(second);
}

static bool take_turns(struct flashlog *log)
{
	log->collectors_turn = !log->collectors_turn;
	if (log->collectors_turn)
		return collector_read(&log->collector) || program_new_pages(log);
	return program_new_pages(log) || collector_read(&log->collector);
}

/* Returns whether it did anything. The chip is not busy. */
static bool step(struct flashlog *log)
{
	struct free_list *free_list = &log->free_list;

	if (!log->truth->fatal_status) {
		collector_move(&log->collector);
		hand_out_blocks(log);
		collector_choose(&log->collector);
		log->hooks.feed(log->hooks.context);
		hand_out_blocks(log);
	}
	if (reader_prefetch(&log->reader) || free_list_mark_bad(free_list))
		return true;
	if (log->truth->fatal_status)
		return false;
	return (free_list->ready_count == 0 && free_list_prepare(free_list)) ||
	       head_program(&log->heads[HEAD_MOVED]) || head_program(&log->heads[HEAD_STATIC]) ||
	       take_turns(log) || free_list_prepare(free_list);
}

static enum flashlog_state next_state(const struct flashlog *log)
{
	/* The program that holds up an erase may be waiting for room for one of its own pages. */
	if (log->truth->fatal_status || free_list_patience_s(&log->free_list) == 0)
		return FLASHLOG_FAILED;
	if (!head_wants_block(&log->heads[HEAD_WARM]) && !head_wants_block(&log->heads[HEAD_COLD]))
		return FLASHLOG_WRITING;

	/* A block may yet come of what is under way. */
	if (log->flash.busy || collector_can_go_on(&log->collector))
		return log->state == FLASHLOG_FAILED ? FLASHLOG_WRITING : log->state;
	return log->truth->lifetime.exhausted && log->free_list.ready_count == 0 ? FLASHLOG_RATIONED
										 : FLASHLOG_FULL;
}

void flashlog_submit(struct flashlog *log)
{
	log->has_work = false;
	if (log->flash.busy)
		log->hooks.feed(log->hooks.context);
	while (!log->flash.busy && step(log))
		;
	log->state = next_state(log);
	assert(!FLASHLOG_CHECKS || !flashlog_check(log));
}

void flashlog_pause(struct flashlog *log)
{
	log->flash.busy = true;
}

void flashlog_resume(struct flashlog *log)
{
	log->flash.busy = false;
	log->has_work = true;
}

static void tell_progress(struct flashlog *log)
{
	for (bool again = true; again;) {
		log->hooks.progress(log->hooks.context);

		enum flashlog_state told = log->state;

		/* Reads of either kind may have been waiting for the frames that were pinned. */
		again = reader_release(&log->reader);
		flashlog_submit(log);
		again |= log->state != told;
	}
}

void flashlog_run(struct flashlog *log)
{
	if (log->hooks.work)
		log->hooks.work(log->hooks.context);
	for (unsigned round = 0; round < MAX_ROUNDS; round++) {
		unsigned completed = nand_complete(log->flash.nand);

		if (round > 0 && completed == 0)
			break;
		flashlog_submit(log);
		tell_progress(log);
	}
}

bool flashlog_has_work(const struct flashlog *log)
{
	return log->has_work || (log->hooks.has_work && log->hooks.has_work(log->hooks.context));
}

uint32_t flashlog_timeout_s(const struct flashlog *log)
{
	int patience_s = free_list_patience_s(&log->free_list);

	if (patience_s >= 0 && log->state != FLASHLOG_FAILED)
		return (uint32_t)MAX(patience_s, 1);
	if (log->state != FLASHLOG_RATIONED)
		return 0;

	struct lifetime lifetime = free_list_lifetime(&log->free_list);

	return lifetime_wait_s(&lifetime, free_list_life(&log->free_list));
}
