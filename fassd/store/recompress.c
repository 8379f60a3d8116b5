/*
 * Turns fresh pages into final ones (pool.h).
 *
 * That takes longer than all the rest of a page's way out and back, and a lower limit can make
 * thousands of pages due at once. So it is done only in store_run(), one page at a time.
 */
#include "common/log.h"
#include "common/util.h"
#include "fassd/store/parts.h"

/*
 * A page that is recompressed has paid for lz4 in vain. So each one makes this many later pages
 * skip lz4, and each page that is spared zstd takes as many skips back. In a sweep, where no page
 * returns in time, only one in nine then pays for both codecs. Those stay fresh for longer, too.
 */
#define SKIPS_FOR_A_PAGE 8U
#define MOST_SKIPS 256U

bool recompress_admits_fresh(struct store *store)
{
	if (!store->codec.fast || store->state != STORE_WRITING || store->pool.limit_bytes == 0)
		return false;
	if (store->skips == 0)
		return true;
	store->skips--;
	return false;
}

void recompress_note_spared(struct store *store)
{
	store->skips -= MIN(store->skips, SKIPS_FOR_A_PAGE);
}

/* The page of either form that must make room next, if it can now. */
static struct pool_victim next_due(struct store *store)
{
	struct pool *pool = &store->pool;
	struct pool_victim victim;

	/* While nothing can go to flash, the pool must hold as many pages as it can. */
	if (store->state == STORE_WRITING)
		victim = pool_next_out(pool);
	else
		victim = (struct pool_victim){.slot = pool_oldest_fresh(pool), .may_stay = true};
	victim.may_stay = victim.slot && victim.may_stay && pool_can_adopt(pool);
	if (!victim.may_stay &&
	    (store->state != STORE_WRITING || !head_has_room(&store->heads[head_for(victim)])))
		victim.slot = SLOT_NONE;
	return victim;
}

static void recompress(struct store *store, struct pool_victim victim)
{
	struct slot *slot = slot_at(&store->slots, victim.slot);
	struct head *head = &store->heads[head_for(victim)];
	uint32_t bytes = codec_recompress(&store->codec, arena_data(&store->pool.arena, slot),
					  slot_bytes(slot), &slot->digest);
	struct store_hint hint = pool_remove(&store->pool, victim.slot);

	if (bytes == 0) {
		log_error("a page in the pool is damaged; check the RAM");
		slot_move(slot, SLOT_LOST, 0);
		store->stats.pages_lost++;
		return;
	}
	slot->last_byte = (uint16_t)(bytes - 1);
	store->stats.pages_recompressed++;
	store->skips = MIN(store->skips + SKIPS_FOR_A_PAGE, MOST_SKIPS);
	if (victim.may_stay) {
		pool_adopt(&store->pool, victim.slot, store->codec.recompressed, hint);
	} else {
		head_admit(head, victim.slot, head_copy(head, store->codec.recompressed, bytes));
		store->stats.pages_written++;
	}
}

void recompress_next(struct store *store)
{
	struct pool_victim victim = next_due(store);

	if (victim.slot && pool_is_fresh(&store->pool, slot_at(&store->slots, victim.slot)))
		recompress(store, victim);
}

/* A final page counts too. Its turn can come when a fresh one leaves, which starts nothing. */
bool store_has_work(struct store *store)
{
	return store->owes_progress || next_due(store).slot != SLOT_NONE;
}

/* The heap pages of SQLite and Python come to 69% and 59% of their length with lz4. */
size_t store_final_bytes(const struct store *store, slot_id slot)
{
	const struct slot *entry = slot_at(&store->slots, slot);

	return pool_is_fresh(&store->pool, entry) ? slot_bytes(entry) * 2 / 3 : slot_bytes(entry);
}
