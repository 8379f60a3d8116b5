/* The log's own check, what only the tap can see, and the pool's sums. */
#include "fassd/flashlog/parts.h"
#include "fassd/pager/pool/parts.h"
#include "tests/unit/flashlog/rig.h"

static void check_chip(const struct flashlog *log)
{
	unsigned slow = 0;

	/* The chip itself has confirmed the pages in which slots lie. */
	for (block_id id = 0; id < log->flash.blocks.count; id++)
		if (tally_at(&log->flash.blocks, id)->live_bytes > 0)
			REQUIRE(block_at(&log->flash.blocks, id)->pages <
				tap.blocks[id].programmed_pages);

	/* A read finds at most one program or erase ahead of it. */
	for (unsigned i = 0; i < tap.waiting_count; i++)
		slow += tap.waiting[i]->kind != NAND_READ;
	REQUIRE(slow <= 1);
	for (uint32_t i = 0; tap.waiting_count == 0 && i < log->reader.cache.frame_count; i++)
		REQUIRE(!log->reader.cache.frames[i].pins && !log->reader.cache.frames[i].loading);
}

static void check_pool(const struct pool *pool)
{
	const struct queues *queues = &pool->queues;
	const struct roster *handles = &pool->handles;
	uint64_t live_bytes = 0, interim_bytes = 0, group_bytes = 0;
	uint32_t pages = 0, slots = 0;

	for (handle_id id = roster_next(handles, 0); id; id = roster_next(handles, id)) {
		const struct handle *handle = handle_at(handles, id);

		if (handle->place == HANDLE_IN_LOG) {
			const struct slot *slot =
				slot_at(&pool->log->slots, (slot_id)handle->address);

			REQUIRE(slot->owner == id && slot->is_expendable == !handle->needs);
			slots++;
		} else if (handle->place == HANDLE_IN_POOL) {
			size_t bytes = arena_record_bytes(&pool->records.arena,
							  records_page(&pool->records, id).length);

			REQUIRE(arena_owner(&pool->records.arena, (size_t)handle->address) == id);
			REQUIRE(handle->address <= pool->records.arena.top);
			REQUIRE(handle->needs > 0 || !records_is_interim(&pool->records, id));
			live_bytes += bytes;
			interim_bytes += records_is_interim(&pool->records, id) ? bytes : 0;
			pages++;
		}
	}
	for (uint32_t group = 0; group < queues->groups_touched; group++)
		group_bytes += queues_group_bytes(queues, (group_id)group);
	REQUIRE(slots == pool->log->slots.count && pages == pool->records.arena.count);
	REQUIRE(live_bytes == pool->records.arena.live_bytes && live_bytes == group_bytes);
	REQUIRE((pages == 0) == (pool->records.arena.top == 0));
	REQUIRE(interim_bytes == queues->interim_bytes);
	REQUIRE((queues_oldest_interim(queues) != HANDLE_NONE) == (interim_bytes > 0));
	REQUIRE((queues_next_out(queues).handle != HANDLE_NONE) ==
		(queues_outbound_bytes(queues) > 0));

	/* Whoever waits for the pool to drain will be woken. */
	REQUIRE(pool_outbound_bytes(pool) == 0 || rig_is_busy());
}

void rig_check_invariants(void)
{
	const char *broken = flashlog_check(pool_log(rig.pool));

	if (broken)
		ck_abort_msg("the log's invariant %s does not hold%s", broken, rig.note);
	check_chip(pool_log(rig.pool));
	check_pool(rig.pool);
}
