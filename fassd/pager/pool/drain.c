/* How the pool makes room: it recompresses interim pages, and passes final ones to the log. */
#include "common/log.h"
#include "common/util.h"
#include "fassd/kernel/clock.h"
#include "fassd/pager/pool/parts.h"

/* A chip at the edge of full, or of its allowance, changes state often. */
#define QUIET_S 3600

bool pool_can_drain(const struct pool *pool)
{
	return flashlog_state(pool->log) == FLASHLOG_WRITING;
}

uint64_t pool_outbound_bytes(const struct pool *pool)
{
	return pool_can_drain(pool) ? queues_outbound_bytes(&pool->queues) : 0;
}

unsigned pool_allowance_percent(const struct pool *pool)
{
	const struct flashlog_allowance allowance = flashlog_allowance(pool->log);

	if (allowance.erases < 0)
		return 100;
	return (unsigned)(100 * (uint64_t)allowance.erases / MAX(allowance.most_erases, 1));
}

/*
 * In a full pool, each new interim page would have an older one recompressed, so that both codecs
 * are paid for. That is worth it only for a warm page.
 */
bool drain_admits_interim(const struct pool *pool, struct pool_hint hint)
{
	if (!pool->keeps_interim || !pool_can_drain(pool) || pool->queues.limit_bytes == 0)
		return false;
	return hint.warm || !queues_are_full(&pool->queues, hint.group);
}

static void pass_on(struct pool *pool, struct victim victim, struct packed page)
{
	queues_remove(&pool->queues, victim.handle, HANDLE_IN_LOG,
		      flashlog_put(pool->log, page, victim.handle, victim.is_warm));
}

static void feed(void *context)
{
	struct pool *pool = context;
	struct queues *queues = &pool->queues;

	for (struct victim victim; (victim = queues_next_out(queues)).handle;) {
		/* The copy of a resident page is never worth a write. */
		if (handle_at(&pool->handles, victim.handle)->needs == 0) {
			queues_remove(queues, victim.handle, HANDLE_GONE, 0);
			pool->owes_progress = true;
		} else if (flashlog_has_room(pool->log, victim.is_warm) &&
			   !records_is_interim(&pool->records, victim.handle)) {
			pass_on(pool, victim, records_page(&pool->records, victim.handle));
		} else {
			break;
		}
	}
}

static bool can_take_back(void *context, bool is_needed)
{
	struct pool *pool = context;

	return (is_needed || pool->takes_back) && records_can_adopt(&pool->records);
}

static void take_back(void *context, uint32_t owner, struct packed page)
{
	queues_adopt(&((struct pool *)context)->queues, owner, page);
}

static void announce(struct pool *pool)
{
	static const char *const troubles[][2] = {
		[FLASHLOG_FULL] = {"is full", "until there is space again"},
		[FLASHLOG_RATIONED] = {"has spent the write allowance that min-lifetime gives it",
				       "so raise the budget or lower min-lifetime"},
		[FLASHLOG_FAILED] = {"is held up in an erase, perhaps by another program",
				     "until that ends"},
	};
	const char *device = nand_info(pool->nand)->device;
	const uint64_t now_s = pool->hooks.now_s ? pool->hooks.now_s() : clock_ns() / 1000000000;

	if (pool->state == FLASHLOG_WRITING) {
		if (pool->warned)
			log_info("%s is being written again", device);
		pool->warned = false;
	} else if (now_s >= pool->quiet_until_s[pool->state]) {
		pool->quiet_until_s[pool->state] = now_s + QUIET_S;
		pool->warned = true;
		log_warning("%s %s: pages stay in RAM, over budget, %s", device,
			    troubles[pool->state][0], troubles[pool->state][1]);
	}
}

static void follow_state(struct pool *pool)
{
	const enum flashlog_state before = pool->state;
	const int failure = flashlog_failure(pool->log);

	pool->state = flashlog_state(pool->log);
	if (failure && !pool->has_given_up)
		log_error("%s keeps failing (%s) and is no longer written: pages stay in RAM, over "
			  "budget; check the chip and its write protection, then restart fassd",
			  nand_info(pool->nand)->device, strerror(-failure));
	else if (!failure && pool->state != before)
		announce(pool);
	pool->has_given_up = failure;

	/* A pool that cannot drain would never get to its copies. */
	if (pool->state != FLASHLOG_WRITING && pool->may_have_copies) {
		queues_drop_copies(&pool->queues);
		pool->may_have_copies = false;
		pool->owes_progress = true;
	}
}

static void progress(void *context)
{
	struct pool *pool = context;

	follow_state(pool);
	pool->owes_progress = false;
	if (pool->hooks.progress)
		pool->hooks.progress(pool->hooks.context);
}

void drain(struct pool *pool)
{
	flashlog_submit(pool->log);
	follow_state(pool);
}

/* The page of either form that must make room next, if it can now. */
static struct victim next_due(struct pool *pool)
{
	struct queues *queues = &pool->queues;
	struct victim victim;

	/* While nothing can go to flash, the pool must hold as many pages as it can. */
	if (pool_can_drain(pool))
		victim = queues_next_out(queues);
	else
		victim = (struct victim){.handle = queues_oldest_interim(queues), .may_stay = true};
	victim.may_stay = victim.handle && victim.may_stay && records_can_adopt(&pool->records);
	if (!victim.may_stay &&
	    !(pool_can_drain(pool) && flashlog_has_room(pool->log, victim.is_warm)))
		victim.handle = HANDLE_NONE;
	return victim;
}

static void recompress(struct pool *pool, struct victim victim)
{
	uint8_t *page = pool->interim_codec.scratch;

	if (!codec_unpack(&pool->interim_codec, records_page(&pool->records, victim.handle),
			  page)) {
		log_error("a page in the pool is damaged; check the RAM");
		queues_remove(&pool->queues, victim.handle, HANDLE_GONE, 0);
		pool->stats->pages_lost++;
		return;
	}

	struct packed packed = codec_pack(pool->codec, page, NULL, pool->codec->scratch);

	pool->stats->pages_recompressed++;
	if (victim.may_stay)
		queues_adopt(&pool->queues, victim.handle, packed);
	else
		pass_on(pool, victim, packed);
}

/*
 * Recompressing takes longer than all the rest of a page's way out and back, and a lower limit can
 * make thousands of pages due at once. So it is done only here, one page at a time.
 */
static void work(void *context)
{
	struct pool *pool = context;
	struct victim victim = next_due(pool);

	if (victim.handle && records_is_interim(&pool->records, victim.handle))
		recompress(pool, victim);
}

/* A final page counts too. Its turn can come when an interim one leaves, which starts nothing. */
static bool has_work(void *context)
{
	struct pool *pool = context;

	return pool->owes_progress || next_due(pool).handle != HANDLE_NONE;
}

struct flashlog_hooks drain_hooks(struct pool *pool)
{
	return (struct flashlog_hooks){pool,	  feed,	    progress, can_take_back,
				       take_back, has_work, work,     pool->hooks.now_s};
}

void pool_limit_group(struct pool *pool, group_id group, uint64_t bytes)
{
	queues_limit_group(&pool->queues, group, bytes);
	if (queues_outbound_bytes(&pool->queues) > 0)
		drain(pool);
}

void pool_mark(struct pool *pool)
{
	queues_mark(&pool->queues);
}

void pool_expire(struct pool *pool)
{
	queues_expire(&pool->queues);
	drain(pool);
}

group_id pool_group_new(struct pool *pool)
{
	return queues_group_new(&pool->queues);
}

void pool_group_free(struct pool *pool, group_id group)
{
	queues_group_free(&pool->queues, group);
}

uint64_t pool_bytes(const struct pool *pool)
{
	return records_bytes(&pool->records);
}

uint64_t pool_group_bytes(const struct pool *pool, group_id group)
{
	return queues_group_bytes(&pool->queues, group);
}
