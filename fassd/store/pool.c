#include "fassd/store/pool.h"

#include "common/util.h"

#include <errno.h>
#include <string.h>

/* Age is counted in arrivals, this many to a tick, so that a label's stamp lasts 2^30 of them. */
#define TICK_ARRIVALS 16
#define STAMP_MASK ((1U << ARENA_STAMP_BITS) - 1)

/*
 * A program that sweeps its memory comes back to each page once in as many arrivals as there are
 * slots. A warm page that has sat out this many such rounds has lost its claim.
 */
#define STALE_ROUNDS 2

struct group {
	uint64_t bytes;
	uint64_t limit_bytes;
	slot_id queues[2]; /* by warmth */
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

static void note_oldest(struct pool *pool, group_id id, bool warm)
{
	slot_id first = group_at(pool, id)->queues[warm];

	if (first)
		heap_set(&pool->oldest[warm], id, now(pool) - age(pool, first));
	else
		heap_remove(&pool->oldest[warm], id);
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
	    heap_reserve(&pool->oldest[false], count) < 0 ||
	    heap_reserve(&pool->oldest[true], count) < 0 || heap_reserve(&pool->pressed, count) < 0)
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
int pool_fix(struct pool *pool, size_t bytes)
{
	pool_free(pool);
	pool->groups_touched = STORE_MAX_GROUPS;
	if (reserve_groups(pool, 1) < 0 || table_reserve(&pool->arena.memory, bytes) < 0)
		return -ENOMEM;
	pool->arena.memory.is_fixed = true;
	return 0;
}

void pool_free(struct pool *pool)
{
	arena_free(&pool->arena);
	table_free(&pool->groups);
	heap_free(&pool->oldest[false]);
	heap_free(&pool->oldest[true]);
	heap_free(&pool->pressed);
}

int pool_promise(struct pool *pool, size_t pages)
{
	int status = arena_reserve(&pool->arena, pages);

	if (status == 0 && pages > pool->promised_pages)
		pool->promised_pages = pages;
	return status;
}

static void enqueue(struct pool *pool, slot_id id, struct store_hint hint)
{
	const struct slot *slot = slot_at(pool->slots, id);
	struct group *group = group_at(pool, hint.group);

	pool->arrivals++;
	pool->pages++;
	arena_push(&pool->arena, (struct arena_label){
					 .slot = id & SLOT_LINK_MASK,
					 .group = hint.group & (STORE_MAX_GROUPS - 1U),
					 .warm = hint.warm,
					 .stamp = now(pool) & STAMP_MASK,
				 });
	if (only_passes(pool, slot, hint.warm)) {
		slot_ring_append(pool->slots, &pool->passing, id);
		pool->passing_bytes += arena_record_bytes(slot);
	} else {
		slot_ring_append(pool->slots, &group->queues[hint.warm], id);
		if (group->queues[hint.warm] == id)
			note_oldest(pool, hint.group, hint.warm);
	}
	resize(pool, hint.group, group->bytes + arena_record_bytes(slot), group->limit_bytes);
}

void pool_add(struct pool *pool, slot_id id, struct store_hint hint)
{
	if (pool->promised_pages > 0)
		pool->promised_pages--;
	enqueue(pool, id, hint);
}

bool pool_can_adopt(struct pool *pool)
{
	return arena_reserve(&pool->arena, pool->promised_pages + 1) == 0;
}

void pool_adopt(struct pool *pool, slot_id id, const void *compressed)
{
	memcpy(arena_next(&pool->arena), compressed, slot_bytes(slot_at(pool->slots, id)));
	enqueue(pool, id, (struct store_hint){.group = GROUP_DEFAULT});
}

void pool_remove(struct pool *pool, slot_id id)
{
	const struct slot *slot = slot_at(pool->slots, id);
	struct arena_label label = arena_label(&pool->arena, slot);
	struct group *group = group_at(pool, label.group);

	if (only_passes(pool, slot, label.warm)) {
		slot_ring_remove(pool->slots, &pool->passing, id);
		pool->passing_bytes -= arena_record_bytes(slot);
	} else {
		bool was_oldest = group->queues[label.warm] == id;

		slot_ring_remove(pool->slots, &group->queues[label.warm], id);
		if (was_oldest)
			note_oldest(pool, label.group, label.warm);
	}
	pool->pages--;
	resize(pool, label.group, group->bytes - arena_record_bytes(slot), group->limit_bytes);
	arena_remove(&pool->arena, slot);
}

static slot_id oldest_of_all(const struct pool *pool, bool warm)
{
	const struct heap_entry *first = heap_first(&pool->oldest[warm]);

	return first ? group_at(pool, first->id)->queues[warm] : SLOT_NONE;
}

static slot_id choose(const struct pool *pool, slot_id cold, slot_id warm, bool *chose_warm)
{
	*chose_warm = !cold;
	if (!cold || !warm)
		return cold ? cold : warm;

	uint32_t patience = STALE_ROUNDS * pool->slots->count / TICK_ARRIVALS;

	/* A stale page leaves as what it has turned out to be: cold. */
	return age(pool, warm) > age(pool, cold) + patience ? warm : cold;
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

	for (int warm = 0; pool->expired_tick && warm < 2; warm++) {
		slot_id id = oldest_of_all(pool, warm);

		if (id && age(pool, id) >= least_age)
			return id;
	}
	return SLOT_NONE;
}

slot_id pool_next_out(const struct pool *pool, bool *warm)
{
	*warm = false;
	if (pool->passing)
		return pool->passing;
	if (pool->pressed.count > 0) {
		const struct group *group = group_at(pool, heap_first(&pool->pressed)->id);

		return choose(pool, group->queues[false], group->queues[true], warm);
	}
	if (arena_bytes(&pool->arena) > pool->limit_bytes)
		return choose(pool, oldest_of_all(pool, false), oldest_of_all(pool, true), warm);
	return find_expired(pool);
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
