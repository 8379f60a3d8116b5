#include "bench/baseline/swapper.h"

#include "bench/baseline/swap_area.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/replay/content.h"
#include "common/util.h"

#include <stdlib.h>

#define DISK_SIZES_TRIED 32

struct entry {
	uint32_t needs, caches;
	bool has_sector;
	uint32_t sector;
	struct content content;
};

struct run {
	enum swap_rules rules;
	const struct medium *medium;
	struct layer *layer;
	struct swap_area area;
	struct entry *entries;
	void *page;
	uint64_t seed;
};

/* For each event: whether its slot's page will next leave unchanged. */
static bool *foresee(const struct recording *recording)
{
	AUTO_FREE bool *by_slot = allocate(recording->handles, sizeof(bool));
	bool *by_event = allocate(recording->count, sizeof(bool));

	for (size_t i = recording->count; i-- > 0;) {
		const struct trace_event *event = &recording->events[i];

		by_event[i] = by_slot[event->handle];
		if (event->kind == TRACE_PUT)
			by_slot[event->handle] = event->content == TRACE_UNCHANGED;
	}
	return by_event;
}

static void give_up_sector(struct run *run, struct entry *entry)
{
	if (!entry->has_sector)
		return;
	entry->has_sector = false;
	swap_area_give(&run->area, entry->sector);
	if (run->layer->trim)
		run->layer->trim(run->layer, entry->sector);
}

static bool write_page(struct run *run, struct entry *entry)
{
	if (!entry->has_sector) {
		if (!run->area.free_sectors)
			return false;
		entry->sector = swap_area_take(&run->area);
		entry->has_sector = true;
	}
	if (!run->medium->dry)
		content_fill(entry->content, run->page, run->medium->sector_bytes);
	run->layer->write(run->layer, entry->sector, run->page);
	return true;
}

static bool swap_out(struct run *run, const struct trace_event *event)
{
	struct entry *entry = &run->entries[event->handle], *kept = &run->entries[event->kept];
	struct entry fresh = {.needs = 1, .content.seed = ++run->seed};

	if (event->kept)
		kept->caches--;
	if (event->content == TRACE_UNCHANGED) {
		entry->needs++;
		return entry->has_sector || !entry->content.noise_bytes || write_page(run, entry);
	}
	if (event->content == TRACE_COMPRESSED)
		fresh.content.noise_bytes = run->medium->sector_bytes;
	if (event->kept && !kept->needs && !kept->caches) {
		if (run->rules == SWAP_RULES_2_4 && event->content == TRACE_COMPRESSED) {
			fresh.has_sector = kept->has_sector;
			fresh.sector = kept->sector;
			kept->has_sector = false;
		}
		give_up_sector(run, kept);
	}
	*entry = fresh;
	return !fresh.content.noise_bytes || write_page(run, entry);
}

static void swap_in(struct run *run, const struct trace_event *event, bool stays_unchanged)
{
	struct entry *entry = &run->entries[event->handle];
	bool keeps = run->rules == SWAP_RULES_MODERN
			     ? stays_unchanged
			     : run->area.free_sectors >= run->area.sectors / 2;

	if (entry->has_sector) {
		run->layer->read(run->layer, entry->sector, run->page);
		if (!run->medium->dry &&
		    !content_matches(entry->content, run->page, run->medium->sector_bytes))
			fatal("a baseline returned a wrong page from sector %u", entry->sector);
	}
	entry->needs--;
	entry->caches += event->cached;
	if (!entry->needs && !(entry->caches && keeps))
		give_up_sector(run, entry);
}

static bool play(struct run *run, const struct trace_event *event, bool stays_unchanged)
{
	struct entry *entry = &run->entries[event->handle];
	uint32_t *holders = event->hold == POOL_NEED ? &entry->needs : &entry->caches;

	switch (event->kind) {
	case TRACE_PUT:
		return swap_out(run, event);
	case TRACE_SETTLE:
		swap_in(run, event, stays_unchanged);
		break;
	case TRACE_SHARE:
		++*holders;
		break;
	case TRACE_RELEASE:
		--*holders;
		if (!entry->needs && !entry->caches)
			give_up_sector(run, entry);
		break;
	case TRACE_LIMIT:
		break;
	}
	return true;
}

/* Returns the sectors programmed, or UINT64_MAX if the disk fills up. */
static uint64_t play_all(const struct swapper *swapper, struct nand *nand, bool dry,
			 const struct recording *recording)
{
	AUTO_FREE bool *stays_unchanged = foresee(recording);
	struct medium medium;
	bool fits = true;

	medium_init(&medium, nand, recording->page_bytes, dry);

	struct run run = {
		.rules = swapper->rules,
		.medium = &medium,
		.layer = swapper->make_layer(&medium, swapper->disk_blocks),
		.entries = allocate(recording->handles, sizeof(struct entry)),
		.page = allocate(1, recording->page_bytes),
	};

	swap_area_init(&run.area, swapper->disk_blocks * medium.block_sectors);
	for (size_t i = 0; fits && i < recording->count; i++)
		fits = play(&run, &recording->events[i], stays_unchanged[i]);
	swap_area_destroy(&run.area);
	free(run.page);
	free(run.entries);
	run.layer->free(run.layer);
	medium_destroy(&medium);
	return fits ? medium.programs : UINT64_MAX;
}

bool swapper_tune(struct swapper *swapper, bool fixed_rules, struct nand *nand,
		  const struct recording *recording)
{
	static const enum swap_rules all_rules[] = {SWAP_RULES_2_4, SWAP_RULES_MODERN};
	uint32_t most_blocks = nand_info(nand)->blocks - LAYER_MIN_SPARE_BLOCKS;
	uint64_t fewest = UINT64_MAX;
	struct swapper trial = *swapper;

	for (size_t i = 0; i < (fixed_rules ? 1 : ARRAY_SIZE(all_rules)); i++) {
		if (!fixed_rules)
			trial.rules = all_rules[i];
		for (uint32_t step = DISK_SIZES_TRIED; step > 0; step--) {
			trial.disk_blocks = DIV_ROUND_UP(most_blocks * step, DISK_SIZES_TRIED);

			uint64_t programs = play_all(&trial, nand, true, recording);

			if (programs == UINT64_MAX)
				break;
			if (programs < fewest) {
				fewest = programs;
				*swapper = trial;
			}
		}
	}
	return fewest != UINT64_MAX;
}

bool swapper_run(const struct swapper *swapper, struct nand *nand,
		 const struct recording *recording)
{
	return play_all(swapper, nand, false, recording) != UINT64_MAX;
}
