#include "fassd/store/pool.h"

#include "common/util.h"

#include <errno.h>
#include <string.h>

/* Age is counted in arrivals, this many to a tick, so that a label's stamp lasts 2^29 of them. */
#define TICK_ARRIVALS 16
#define STAMP_MASK ((1U << ARENA_STAMP_BITS) - 1)

/*
 * A program that sweeps its memory comes back to each page once in as many arrivals as there are
 * slots. A warm page that has sat out this many such rounds has lost its claim.
 */
#define STALE_ROUNDS 2

/*
 * Fresh pages keep this share of a pool that is full. Twice as much saves at most 4% of the time,
 * and costs SQLite a tenth to three times more writes.
 */
#define FRESH_PERCENT 15U

#define QUEUES 4

struct group {
	uint64_t bytes;
	uint64_t fresh_bytes;
	uint64_t limit_bytes;
	slot_id queues[2][2]; /* by whether they are fresh, and whether they are warm */
	group_id next_free;
	bool abandoned; /* its number is free once its pages are gone */
};

static struct group *group_at(const struct pool *pool, uint32_t id)
{
	return (struct group *)pool->groups.base + id;
}

static uint32_t now(const struct pool *pool)
{
	return (uint32_t)(pool->arrivals / TICK_ARRIVALS);
}

static uint32_t age(const struct pool *pool, slot_id id)
{
	uint32_t stamp = arena_label(&pool->arena, slot_at(pool->slots, id)).stamp;

	return (now(pool) - stamp) & STAMP_MASK;
}

static bool only_passes(const struct pool *pool, const struct slot *slot, bool warm)
{
	return !warm && slot_bytes(slot) == pool->arena.page_bytes;
}

static slot_id *queue_of(const struct pool *pool, struct arena_label label)
{
	return &group_at(pool, label.group)->queues[label.fresh][label.warm];
}

static void note_oldest(struct pool *pool, struct arena_label label)
{
	struct heap *oldest = &pool->oldest[label.fresh][label.warm];
	slot_id first = *queue_of(pool, label);

	if (first)
		heap_set(oldest, label.group, now(pool) - age(pool, first));
	else
		heap_remove(oldest, label.group);
}

static uint64_t excess(uint64_t bytes, uint64_t limit_bytes)
{
	return bytes - MIN(bytes, limit_bytes);
}

static void resize(struct pool *pool, group_id id, uint64_t bytes, uint64_t limit_bytes)
{
	struct group *group = group_at(pool, id);

	pool->pressed_bytes -= excess(group->bytes, group->limit_bytes);
	pool->pressed_bytes += excess(bytes, limit_bytes);
	group->bytes = bytes;
	group->limit_bytes = limit_bytes;
	if (bytes > limit_bytes)
		heap_set(&pool->pressed, id, 0);
	else
		heap_remove(&pool->pressed, id);
	if (group->abandoned && group->bytes == 0) {
		group->abandoned = false;
		group->next_free = pool->first_free_group;
		pool->first_free_group = id;
	}
}

static int reserve_groups(struct pool *pool, uint32_t count)
{
	if (table_reserve(&pool->groups, count * sizeof(struct group)) < 0 ||
	    heap_reserve(&pool->pressed, count) < 0)
		return -ENOMEM;
	for (int queue = 0; queue < QUEUES; queue++)
		if (heap_reserve(&pool->oldest[queue / 2][queue % 2], count) < 0)
			return -ENOMEM;
	group_at(pool, GROUP_DEFAULT)->limit_bytes = UINT64_MAX;
	return 0;
}

int pool_init(struct pool *pool, struct slots *slots, size_t page_bytes)
{
	*pool = (struct pool){.slots = slots, .groups_touched = GROUP_DEFAULT + 1};
	arena_init(&pool->arena, slots, page_bytes);
	return reserve_groups(pool, STORE_MAX_GROUPS);
}

/* The tables for all groups are half a megabyte, which costs nothing only while it is untouched. */
int pool_fix(struct pool *pool)
{
	pool_free(pool);
	pool->groups_touched = STORE_MAX_GROUPS;
	pool->arena.memory.is_fixed = true;
	return reserve_groups(pool, 1);
}

void pool_free(struct pool *pool)
{
	arena_free(&pool->arena);
	table_free(&pool->groups);
	for (int queue = 0; queue < QUEUES; queue++)
		heap_free(&pool->oldest[queue / 2][queue % 2]);
	heap_free(&pool->pressed);
}

int pool_promise(struct pool *pool, size_t pages)
{
	int status = arena_reserve(&pool->arena, pages);

	if (status == 0 && pages > pool->promised_pages)
		pool->promised_pages = pages;
	return status;
}

static struct arena_label new_label(struct pool *pool, slot_id id, struct store_hint hint,
				    bool is_fresh)
{
	pool->arrivals++;
	return (struct arena_label){
		.slot = id & SLOT_LINK_MASK,
		.group = hint.group & (STORE_MAX_GROUPS - 1U),
		.warm = hint.warm,
		.fresh = is_fresh,
		.stamp = now(pool) & STAMP_MASK,
	};
}

/* Enters a record of the arena in the queue and the group that its label names. */
static void enqueue(struct pool *pool, slot_id id)
{
	const struct slot *slot = slot_at(pool->slots, id);
	struct arena_label label = arena_label(&pool->arena, slot);
	struct group *group = group_at(pool, label.group);
	size_t bytes = arena_record_bytes(slot);

	if (only_passes(pool, slot, label.warm)) {
		slot_ring_append(pool->slots, &pool->passing, id);
		pool->passing_bytes += bytes;
	} else {
		slot_ring_append(pool->slots, queue_of(pool, label), id);
		if (*queue_of(pool, label) == id)
			note_oldest(pool, label);
	}
	if (label.fresh) {
		pool->fresh_bytes += bytes;
		group->fresh_bytes += bytes;
	}
	pool->pages++;
	resize(pool, label.group, group->bytes + bytes, group->limit_bytes);
}

static struct store_hint dequeue(struct pool *pool, slot_id id)
{
	const struct slot *slot = slot_at(pool->slots, id);
	struct arena_label label = arena_label(&pool->arena, slot);
	struct group *group = group_at(pool, label.group);
	size_t bytes = arena_record_bytes(slot);

	if (only_passes(pool, slot, label.warm)) {
		slot_ring_remove(pool->slots, &pool->passing, id);
		pool->passing_bytes -= bytes;
	} else {
		bool was_oldest = *queue_of(pool, label) == id;

		slot_ring_remove(pool->slots, queue_of(pool, label), id);
		if (was_oldest)
			note_oldest(pool, label);
	}
	if (label.fresh) {
		pool->fresh_bytes -= bytes;
		group->fresh_bytes -= bytes;
	}
	pool->pages--;

	/* A group that nobody owns any more is gone with its last page. */
	struct store_hint hint = {group->abandoned ? GROUP_DEFAULT : label.group, label.warm};

	resize(pool, label.group, group->bytes - bytes, group->limit_bytes);
	return hint;
}

void pool_add(struct pool *pool, slot_id id, struct store_hint hint, bool is_fresh)
{
	if (pool->promised_pages > 0)
		pool->promised_pages--;
	arena_push(&pool->arena, new_label(pool, id, hint, is_fresh));
	enqueue(pool, id);
}

bool pool_can_adopt(struct pool *pool)
{
	return arena_reserve(&pool->arena, pool->promised_pages + 1) == 0;
}

void pool_adopt(struct pool *pool, slot_id id, const void *compressed, struct store_hint hint)
{
	memcpy(arena_next(&pool->arena), compressed, slot_bytes(slot_at(pool->slots, id)));
	arena_push(&pool->arena, new_label(pool, id, hint, false));
	enqueue(pool, id);
}

void pool_requeue(struct pool *pool, slot_id id, struct store_hint hint)
{
	dequeue(pool, id);
	arena_relabel(&pool->arena, new_label(pool, id, hint, false));
	enqueue(pool, id);
}

struct store_hint pool_remove(struct pool *pool, slot_id id)
{
	struct store_hint hint = dequeue(pool, id);

	arena_remove(&pool->arena, slot_at(pool->slots, id));
	return hint;
}

void pool_drop(struct pool *pool, slot_id id)
{
	pool_remove(pool, id);
	slot_move(slot_at(pool->slots, id), SLOT_DROPPED, 0);
}

static void drop_copies_in(struct pool *pool, const slot_id *queue)
{
	for (slot_id id = *queue, next; id; id = next) {
		next = slot_ring_next(pool->slots, *queue, id);
		if (slot_at(pool->slots, id)->needs == 0)
			pool_drop(pool, id);
	}
}

void pool_drop_copies(struct pool *pool)
{
	for (uint32_t id = 0; id < pool->groups_touched; id++)
		for (int warm = 0; warm < 2; warm++)
			drop_copies_in(pool, &group_at(pool, id)->queues[false][warm]);
}

bool pool_is_fresh(const struct pool *pool, const struct slot *slot)
{
	return slot->place == SLOT_POOL && arena_label(&pool->arena, slot).fresh;
}

/* The first page of a queue of one group, or the oldest of all groups if that is NULL. */
static slot_id first_of(const struct pool *pool, const struct group *group, bool fresh, bool warm)
{
	const struct heap_entry *oldest = heap_first(&pool->oldest[fresh][warm]);

	if (!group && oldest)
		group = group_at(pool, oldest->id);
	return group ? group->queues[fresh][warm] : SLOT_NONE;
}

static struct pool_victim choose(const struct pool *pool, const struct group *group, bool fresh)
{
	slot_id cold = first_of(pool, group, fresh, false);
	slot_id warm = first_of(pool, group, fresh, true);
	uint32_t patience = STALE_ROUNDS * pool->slots->count / TICK_ARRIVALS;

	if (!cold || !warm)
		return (struct pool_victim){cold ? cold : warm, !cold, fresh};

	/* A stale page leaves as what it has turned out to be: cold. */
	return (struct pool_victim){age(pool, warm) > age(pool, cold) + patience ? warm : cold,
				    false, fresh};
}

static struct pool_victim make_room(const struct pool *pool, const struct group *group)
{
	uint64_t bytes = group ? group->bytes : pool->arena.live_bytes;
	uint64_t fresh_bytes = group ? group->fresh_bytes : pool->fresh_bytes;

	return choose(pool, group, fresh_bytes * 100 > bytes * FRESH_PERCENT);
}

slot_id pool_oldest_fresh(const struct pool *pool)
{
	return choose(pool, NULL, true).slot;
}

void pool_mark(struct pool *pool)
{
	pool->marked_tick = DIV_ROUND_UP(pool->arrivals + 1, TICK_ARRIVALS);
	pool->arrivals = pool->marked_tick * TICK_ARRIVALS;
}

void pool_expire(struct pool *pool)
{
	pool->expired_tick = pool->marked_tick;
}

static slot_id find_expired(const struct pool *pool)
{
	uint64_t least_age = pool->arrivals / TICK_ARRIVALS - pool->expired_tick + 1;

	for (int queue = 0; pool->expired_tick && queue < QUEUES; queue++) {
		slot_id id = first_of(pool, NULL, queue / 2, queue % 2);

		if (id && age(pool, id) >= least_age)
			return id;
	}
	return SLOT_NONE;
}

struct pool_victim pool_next_out(const struct pool *pool)
{
	if (pool->passing)
		return (struct pool_victim){.slot = pool->passing};
	if (pool->pressed.count > 0)
		return make_room(pool, group_at(pool, heap_first(&pool->pressed)->id));
	if (arena_bytes(&pool->arena) > pool->limit_bytes)
		return make_room(pool, NULL);
	return (struct pool_victim){.slot = find_expired(pool)};
}

uint64_t pool_outbound_bytes(const struct pool *pool)
{
	uint64_t over_limits =
		MAX(pool->pressed_bytes, excess(arena_bytes(&pool->arena), pool->limit_bytes));
	slot_id expired = find_expired(pool);

	return MAX(MAX(pool->passing_bytes, over_limits),
		   expired ? arena_record_bytes(slot_at(pool->slots, expired)) : 0);
}

group_id pool_group_new(struct pool *pool)
{
	group_id id = pool->first_free_group;

	if (id != GROUP_DEFAULT)
		pool->first_free_group = group_at(pool, id)->next_free;
	else if (pool->groups_touched < STORE_MAX_GROUPS)
		id = (group_id)pool->groups_touched++;
	else
		return GROUP_DEFAULT;
	*group_at(pool, id) = (struct group){.limit_bytes = UINT64_MAX};
	return id;
}

void pool_group_free(struct pool *pool, group_id id)
{
	if (id == GROUP_DEFAULT)
		return;
	group_at(pool, id)->abandoned = true;
	pool_limit_group(pool, id, UINT64_MAX);
}

void pool_limit_group(struct pool *pool, group_id id, uint64_t bytes)
{
	resize(pool, id, group_at(pool, id)->bytes, bytes);
}

uint64_t pool_group_bytes(const struct pool *pool, group_id id)
{
	return group_at(pool, id)->bytes;
}
