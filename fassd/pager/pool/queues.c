#include "fassd/pager/pool/queues.h"

#include "common/util.h"

#include <errno.h>

/* Age is counted in arrivals, this many to a tick, so that a note's stamp lasts 2^29 of them. */
#define TICK_ARRIVALS 16
#define STAMP_MASK ((1U << 25) - 1)

/*
 * A program that sweeps its memory comes back to each page once in as many arrivals as there are
 * handles. A warm page that has sat out this many such rounds has lost its claim.
 */
#define STALE_ROUNDS 2

/* Interim pages keep this share of a pool that is full, for the warmest to come back from. */
#define INTERIM_PERCENT 5U

/* A pool that is within this part of its limit counts as full. */
#define BRIM_PART 50

#define QUEUES 4

/* An empty pool gives its spare RAM back, but not after every page of a trickle. */
#define REST_AFTER_ARRIVALS 64

struct group {
	uint64_t bytes;
	uint64_t interim_bytes;
	uint64_t limit_bytes;
	handle_id queues[2][2]; /* by whether they are interim, and whether they are warm */
	group_id next_free;
	bool abandoned; /* its number is free once its pages are gone */
};

static struct group *group_at(const struct queues *queues, uint32_t id)
{
	return (struct group *)queues->groups.base + id;
}

static uint32_t now(const struct queues *queues)
{
	return (uint32_t)(queues->arrivals / TICK_ARRIVALS);
}

static struct note *note_of(const struct queues *queues, handle_id id)
{
	return records_note(queues->records, id);
}

static uint32_t age(const struct queues *queues, handle_id id)
{
	return (now(queues) - note_of(queues, id)->stamp) & STAMP_MASK;
}

static void join(struct queues *queues, handle_id prev, handle_id next)
{
	note_of(queues, prev)->next = next & ROSTER_MASK;
	note_of(queues, next)->prev = prev & ROSTER_MASK;
}

static handle_id *queue_of(struct queues *queues, handle_id id)
{
	const struct note *note = note_of(queues, id);

	if (!note->warm &&
	    records_page(queues->records, id).length == queues->records->arena.page_bytes)
		return &queues->passing;
	return &group_at(queues, note->group)->queues[note->interim][note->warm];
}

/* Makes `first` the oldest page of the queue that `id` belongs to. */
static void set_first(struct queues *queues, handle_id id, handle_id first)
{
	const struct note *note = note_of(queues, id);
	struct heap *oldest = &queues->oldest[note->interim][note->warm];
	handle_id *queue = queue_of(queues, id);

	*queue = first;
	if (queue == &queues->passing)
		return;
	if (first)
		heap_set(oldest, note->group, now(queues) - age(queues, first));
	else
		heap_remove(oldest, note->group);
}

static uint64_t excess(uint64_t bytes, uint64_t limit_bytes)
{
	return bytes - MIN(bytes, limit_bytes);
}

static void resize(struct queues *queues, group_id id, uint64_t bytes, uint64_t limit_bytes)
{
	struct group *group = group_at(queues, id);

	queues->pressed_bytes -= excess(group->bytes, group->limit_bytes);
	queues->pressed_bytes += excess(bytes, limit_bytes);
	group->bytes = bytes;
	group->limit_bytes = limit_bytes;
	if (bytes > limit_bytes)
		heap_set(&queues->pressed, id, 0);
	else
		heap_remove(&queues->pressed, id);
	if (group->abandoned && group->bytes == 0) {
		group->abandoned = false;
		group->next_free = queues->first_free_group;
		queues->first_free_group = id;
	}
}

int queues_init(struct queues *queues, struct records *records)
{
	*queues = (struct queues){.records = records, .groups_touched = GROUP_DEFAULT + 1};
	if (table_reserve(&queues->groups, POOL_MAX_GROUPS * sizeof(struct group)) < 0 ||
	    heap_reserve(&queues->pressed, POOL_MAX_GROUPS) < 0)
		return -ENOMEM;
	for (int queue = 0; queue < QUEUES; queue++)
		if (heap_reserve(&queues->oldest[queue / 2][queue % 2], POOL_MAX_GROUPS) < 0)
			return -ENOMEM;
	group_at(queues, GROUP_DEFAULT)->limit_bytes = UINT64_MAX;
	return 0;
}

void queues_free(struct queues *queues)
{
	table_free(&queues->groups);
	for (int queue = 0; queue < QUEUES; queue++)
		heap_free(&queues->oldest[queue / 2][queue % 2]);
	heap_free(&queues->pressed);
}

void queues_rest(struct queues *queues)
{
	if (queues->arrivals - queues->rested_at < REST_AFTER_ARRIVALS)
		return;
	queues->rested_at = queues->arrivals;
	records_trim(queues->records);
}

/* Adds a record's bytes, or their negative, to the sums that it counts in. */
static void account(struct queues *queues, handle_id id, int64_t sign)
{
	const struct note *note = note_of(queues, id);
	struct group *group = group_at(queues, note->group);
	uint64_t bytes = (uint64_t)sign * records_room_bytes(queues->records, id);

	if (queue_of(queues, id) == &queues->passing)
		queues->passing_bytes += bytes;
	if (note->interim) {
		queues->interim_bytes += bytes;
		group->interim_bytes += bytes;
	}
	resize(queues, note->group, group->bytes + bytes, group->limit_bytes);
}

static void enqueue(struct queues *queues, handle_id id, struct pool_hint hint)
{
	struct note *note = note_of(queues, id);

	queues->arrivals++;
	note->group = hint.group & (POOL_MAX_GROUPS - 1U);
	note->warm = hint.warm;
	note->stamp = now(queues) & STAMP_MASK;

	handle_id first = *queue_of(queues, id);

	if (first)
		join(queues, note_of(queues, first)->prev, id);
	else
		set_first(queues, id, id);
	join(queues, id, first ?: id);
	account(queues, id, 1);
}

/* Returns the hint that the page came with. */
static struct pool_hint dequeue(struct queues *queues, handle_id id)
{
	const struct note *note = note_of(queues, id);
	/* A group that nobody owns any more is gone with its last page. */
	const struct pool_hint hint = {
		group_at(queues, note->group)->abandoned ? GROUP_DEFAULT : note->group, note->warm};

	if (*queue_of(queues, id) == id)
		set_first(queues, id, note->next == id ? HANDLE_NONE : note->next);
	join(queues, note->prev, note->next);
	account(queues, id, -1);
	return hint;
}

void queues_rebuild(struct queues *queues)
{
	const struct roster *handles = queues->records->handles;

	for (handle_id id = roster_next(handles, 0); id; id = roster_next(handles, id))
		if (handle_at(handles, id)->place == HANDLE_IN_POOL)
			enqueue(queues, id,
				(struct pool_hint){note_of(queues, id)->group,
						   note_of(queues, id)->warm});
}

void queues_add(struct queues *queues, handle_id id, struct packed page, struct pool_hint hint,
		bool is_interim)
{
	records_add(queues->records, id, page, is_interim);
	enqueue(queues, id, hint);
}

void queues_adopt(struct queues *queues, handle_id id, struct packed page)
{
	const struct pool_hint hint = records_is_interim(queues->records, id)
					      ? dequeue(queues, id)
					      : (struct pool_hint){0};

	records_adopt(queues->records, id, page);
	enqueue(queues, id, hint);
}

void queues_renew(struct queues *queues, handle_id id, struct pool_hint hint)
{
	dequeue(queues, id);
	enqueue(queues, id, hint);
}

void queues_remove(struct queues *queues, handle_id id, enum handle_place place, uint64_t address)
{
	dequeue(queues, id);
	records_remove(queues->records, id, place, address);
}

void queues_drop_copies(struct queues *queues)
{
	const struct roster *handles = queues->records->handles;

	for (handle_id id = roster_next(handles, 0); id; id = roster_next(handles, id))
		if (handle_at(handles, id)->place == HANDLE_IN_POOL &&
		    !handle_at(handles, id)->needs)
			queues_remove(queues, id, HANDLE_GONE, 0);
}

/* The first page of a queue of one group, or the oldest of all groups if that is NULL. */
static handle_id first_of(const struct queues *queues, const struct group *group, bool interim,
			  bool warm)
{
	const struct heap_entry *oldest = heap_first(&queues->oldest[interim][warm]);

	if (!group && oldest)
		group = group_at(queues, oldest->id);
	return group ? group->queues[interim][warm] : HANDLE_NONE;
}

static struct victim choose(const struct queues *queues, const struct group *group, bool interim)
{
	handle_id cold = first_of(queues, group, interim, false);
	handle_id warm = first_of(queues, group, interim, true);
	uint32_t patience = STALE_ROUNDS * queues->records->handles->count / TICK_ARRIVALS;

	if (!cold || !warm)
		return (struct victim){cold ? cold : warm, !cold, interim};

	/* A stale page leaves as what it has turned out to be: cold. */
	return (struct victim){age(queues, warm) > age(queues, cold) + patience ? warm : cold,
			       false, interim};
}

static struct victim make_room(const struct queues *queues, const struct group *group)
{
	uint64_t bytes = group ? group->bytes : queues->records->arena.live_bytes;
	uint64_t interim_bytes = group ? group->interim_bytes : queues->interim_bytes;

	return choose(queues, group, interim_bytes * 100 > bytes * INTERIM_PERCENT);
}

handle_id queues_oldest_interim(const struct queues *queues)
{
	return choose(queues, NULL, true).handle;
}

void queues_mark(struct queues *queues)
{
	queues->marked_tick = DIV_ROUND_UP(queues->arrivals + 1, TICK_ARRIVALS);
	queues->arrivals = queues->marked_tick * TICK_ARRIVALS;
}

void queues_expire(struct queues *queues)
{
	queues->expired_tick = queues->marked_tick;
}

static handle_id find_expired(const struct queues *queues)
{
	uint64_t least_age = queues->arrivals / TICK_ARRIVALS - queues->expired_tick + 1;

	for (int queue = 0; queues->expired_tick && queue < QUEUES; queue++) {
		handle_id id = first_of(queues, NULL, queue / 2, queue % 2);

		if (id && age(queues, id) >= least_age)
			return id;
	}
	return HANDLE_NONE;
}

static bool is_full(uint64_t bytes, uint64_t limit_bytes)
{
	return bytes > limit_bytes - limit_bytes / BRIM_PART;
}

bool queues_are_full(const struct queues *queues, group_id id)
{
	return is_full(records_bytes(queues->records), queues->limit_bytes) ||
	       is_full(group_at(queues, id)->bytes, group_at(queues, id)->limit_bytes);
}

struct victim queues_next_out(const struct queues *queues)
{
	if (queues->passing)
		return (struct victim){.handle = queues->passing};
	if (queues->pressed.count > 0)
		return make_room(queues, group_at(queues, heap_first(&queues->pressed)->id));
	if (records_bytes(queues->records) > queues->limit_bytes)
		return make_room(queues, NULL);
	return (struct victim){.handle = find_expired(queues)};
}

uint64_t queues_outbound_bytes(const struct queues *queues)
{
	uint64_t over_limits = MAX(queues->pressed_bytes,
				   excess(records_bytes(queues->records), queues->limit_bytes));
	handle_id expired = find_expired(queues);

	return MAX(MAX(queues->passing_bytes, over_limits),
		   expired ? records_room_bytes(queues->records, expired) : 0);
}

group_id queues_group_new(struct queues *queues)
{
	group_id id = queues->first_free_group;

	if (id != GROUP_DEFAULT)
		queues->first_free_group = group_at(queues, id)->next_free;
	else if (queues->groups_touched < POOL_MAX_GROUPS)
		id = (group_id)queues->groups_touched++;
	else
		return GROUP_DEFAULT;
	*group_at(queues, id) = (struct group){.limit_bytes = UINT64_MAX};
	return id;
}

void queues_group_free(struct queues *queues, group_id id)
{
	if (id == GROUP_DEFAULT)
		return;
	group_at(queues, id)->abandoned = true;
	queues_limit_group(queues, id, UINT64_MAX);
}

void queues_limit_group(struct queues *queues, group_id id, uint64_t bytes)
{
	resize(queues, id, group_at(queues, id)->bytes, bytes);
}

uint64_t queues_group_bytes(const struct queues *queues, group_id id)
{
	return group_at(queues, id)->bytes;
}
