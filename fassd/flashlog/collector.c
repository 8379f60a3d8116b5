#include "fassd/flashlog/collector.h"

#include "common/util.h"

/* A victim must give back an eighth of itself. Past that, a chip is full, not ground down. */
#define WORST_GRADE (BLOCK_GRADES * 7 / 8 - 1)

uint32_t collector_reserve(uint32_t data_bytes, uint32_t page_bytes)
{
	/* A victim, the slots that reach out of it at both ends, and one block that may fail. */
	return 1 + DIV_ROUND_UP(2 * page_bytes, data_bytes ?: 1) + 1;
}

double collector_score(uint32_t needed_bytes, uint32_t data_bytes, uint32_t age)
{
	return (double)(data_bytes - needed_bytes) * ((double)age + 1) / ((double)needed_bytes + 1);
}

/* Each grade's longest listed block is its best, so the search does not grow with the chip. */
static block_id best_for_space(const struct collector *collector, block_id spared)
{
	const struct blocks *blocks = &collector->flash->blocks;
	block_id best = BLOCK_NONE;
	double best_score = 0;

	for (unsigned grade = 0; grade <= WORST_GRADE; grade++) {
		block_id id = blocks->lists[BLOCK_LIST_GRADE + grade];

		if (id == BLOCK_NONE || id == spared)
			continue;

		const struct tally *tally = tally_at(blocks, id);
		uint32_t age = (uint32_t)blocks->truth->serial - tally->listed_at;
		double score = collector_score(tally->needed_bytes, blocks->data_bytes,
					       collector->ignores_age ? 0 : age);

		if (score > best_score) {
			best = id;
			best_score = score;
		}
	}
	return best;
}

/* The lead in erases that levelling permits. It narrows, so that all blocks wear out together. */
static uint32_t allowed_lead(uint32_t threshold, uint32_t erases, uint32_t endurance)
{
	return erases > endurance ? threshold : MIN(threshold, (endurance - erases) / 2 + 1);
}

/*
 * The free list erases its least worn block. If even that is far ahead of one that holds data, the
 * data moves, into the most worn of the ready blocks, and its own block takes the erases.
 */
static block_id best_for_wear(struct collector *collector)
{
	const struct heap_entry *least = heap_first(&collector->flash->blocks.occupied);
	uint32_t erases = collector->free_list->latest_erases;

	collector->free_list->latest_erases = 0;
	if (!least || !collector->wear_threshold)
		return BLOCK_NONE;

	uint32_t lead =
		allowed_lead(collector->wear_threshold, erases, collector->free_list->endurance);

	return erases > (uint64_t)least->key + lead ? least->id : BLOCK_NONE;
}

static bool take(struct collector *collector, block_id id, enum collector_purpose purpose)
{
	if (id == BLOCK_NONE)
		return false;
	collector->victim = id;
	collector->victim_serial = block_at(&collector->flash->blocks, id)->serial;
	collector->purpose = purpose;
	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		head_abandon(&collector->heads[kind], id);
	return true;
}

/* The victim's next slot; SLOT_NONE if there is no victim, or it has been emptied. */
static slot_id next_slot(const struct collector *collector)
{
	if (collector->victim == BLOCK_NONE)
		return SLOT_NONE;

	const struct blocks *blocks = &collector->flash->blocks;
	const struct tally *tally = tally_at(blocks, collector->victim);

	if (block_at(blocks, collector->victim)->serial != collector->victim_serial)
		return SLOT_NONE;
	return tally->carried ? tally->carried : tally->slots;
}

/*
 * Each takeover leaves blocks unfinished. They are the cheapest way to get the reserve back, and
 * their parity buffers must not run out.
 */
static block_id unfinished_block(const struct blocks *blocks)
{
	const block_id id = blocks->lists[BLOCK_LIST_SCRUB];

	return id != BLOCK_NONE && (block_at(blocks, id)->parity ||
				    __builtin_popcountll(blocks->parities_taken) > 2 * HEAD_KINDS)
		       ? id
		       : BLOCK_NONE;
}

static bool choose(struct collector *collector)
{
	const struct blocks *blocks = &collector->flash->blocks;
	uint32_t spare = blocks_spare(blocks);

	if (take(collector, unfinished_block(blocks), COLLECT_FOR_HEALTH))
		return true;
	/* The other purposes wait while the reserve is being made good, unless it cannot be. */
	if (spare < collector->reserve &&
	    take(collector, best_for_space(collector, BLOCK_NONE), COLLECT_FOR_SPACE))
		return true;
	if (take(collector, blocks->lists[BLOCK_LIST_FAILING], COLLECT_FOR_HEALTH))
		return true;
	if (spare >= collector->reserve &&
	    take(collector, best_for_wear(collector), COLLECT_FOR_WEAR))
		return true;
	if (take(collector, blocks->lists[BLOCK_LIST_SCRUB], COLLECT_FOR_HEALTH))
		return true;
	/* A block that is being read back would be taken when it is an eighth of the way there. */
	if (collector->space_wanted && spare <= collector->reserve + 1 &&
	    take(collector, best_for_space(collector, blocks->draining), COLLECT_FOR_SPACE))
		return true;
	collector->space_wanted = false;
	return false;
}

void collector_choose(struct collector *collector)
{
	while (!next_slot(collector) && choose(collector))
		collector_move(collector);
}

/* Static data must stay by itself: mixed with data that dies, it would be copied over and over. */
static struct head *destination(const struct collector *collector)
{
	bool is_static = collector->purpose == COLLECT_FOR_WEAR;

	return &collector->heads[is_static ? HEAD_STATIC : HEAD_MOVED];
}

static bool gives_back(const struct collector *collector)
{
	/* Failures can eat the reserve. RAM is then the only way to free a block again. */
	bool is_cornered = blocks_spare(&collector->flash->blocks) == 0 &&
			   head_wants_block(destination(collector));

	return (is_cornered || collector->purpose == COLLECT_FOR_SPACE) &&
	       collector->hooks->can_take_back(collector->hooks->context, is_cornered);
}

bool collector_can_go_on(const struct collector *collector)
{
	return next_slot(collector) &&
	       (gives_back(collector) || head_has_room(destination(collector)));
}

static bool move(struct collector *collector, slot_id id)
{
	struct blocks *blocks = &collector->flash->blocks;
	const struct slot *slot = slot_at(blocks->slots, id);

	if (slot->is_expendable) {
		blocks_detach(blocks, id, SLOT_DROPPED, 0);
		return true;
	}
	if (!collector_can_go_on(collector))
		return false;

	struct packed page = slot_page(slot, reader_find_sound(collector->reader, id));

	if (!page.bytes)
		return false;
	if (gives_back(collector)) {
		collector->hooks->take_back(collector->hooks->context, slot->owner, page);
		blocks_detach(blocks, id, SLOT_UNUSED, 0);
		roster_return(blocks->slots, id);
	} else {
		blocks_detach(blocks, id, SLOT_HEAD, head_copy(destination(collector), page));
		head_admit(destination(collector), id);
	}
	blocks->truth->counts.gc_copied_bytes += page.length;
	return true;
}

void collector_move(struct collector *collector)
{
	slot_id id = next_slot(collector);

	while (id && move(collector, id))
		id = next_slot(collector);
}

bool collector_read(struct collector *collector)
{
	if (!collector_can_go_on(collector))
		return false;

	const struct cache *cache = &collector->reader->cache;
	const struct roster *slots = collector->flash->blocks.slots;
	slot_id ring = tally_at(&collector->flash->blocks, collector->victim)->slots;
	slot_id id = next_slot(collector);
	struct span span = cache_span(cache, id);

	/* collector_move() has had its chance, so what is in the cache must be wrong. */
	if (cache_find(cache, id))
		return reader_collect(collector->reader, &span, READ_REPAIR);
	if (id == ring) {
		do
			id = slot_ring_next(slots, ring, id);
		while (id && (slot_at(slots, id)->is_expendable || cache_widen(cache, &span, id)));
	}
	return reader_collect(collector->reader, &span, READ_PLAIN);
}
