/*
 * The kernel reads a page from swap, frees its place without a word, and later writes the same
 * bytes to another. Nothing but the bytes tells that it is the same page. So a page that is read is
 * *remembered* by its digest, and a number points to a *content*, which several can share.
 */
#include "common/util.h"
#include "fassd/swapdev/contents.h"

#include <errno.h>
#include <stdlib.h>

/* Contents beyond one for each page, so that even on a full device one can soon be freed. */
#define SPARE_SHARE 64

/* A digest has this many places to choose from. When all are taken, the oldest is forgotten. */
#define WAYS 8U

static uint32_t most_contents(uint32_t pages)
{
	return pages + pages / SPARE_SHARE + 1;
}

static uint32_t capacity_pages(const struct map *map, uint32_t bad_blocks)
{
	return flashlog_capacity_pages(map->chip, map->config.flash.parity,
				       map->config.flash.page_bytes, bad_blocks);
}

static void on_moved(void *map, uint32_t owner, size_t address)
{
	point(content_at(map, owner), false, address);
}

static bool backlog_has_room(const struct map *map)
{
	return arena_bytes_for(&map->backlog, 1) <= map->backlog.bytes;
}

/* The record on top goes first, because taking any other would move some. */
static void feed(void *context)
{
	struct map *map = context;
	struct arena *backlog = &map->backlog;

	while (backlog->count > 0 && flashlog_has_room(map->log, false)) {
		content_id id = arena_owner(backlog, backlog->top);

		point(content_at(map, id), true,
		      flashlog_put(map->log, arena_page(backlog, backlog->top), id, false));
		arena_remove(backlog, backlog->top);
	}
}

static void progress(void *context)
{
	const struct map *map = context;

	map->config.progress(map->config.context);
}

static bool can_take_back(void *map, bool is_needed)
{
	return is_needed && backlog_has_room(map);
}

static void take_back(void *context, uint32_t owner, struct packed page)
{
	struct map *map = context;

	on_moved(map, owner, arena_push(&map->backlog, owner, page, NULL));
}

static int start(struct map *map, struct nand *nand, struct error *error)
{
	const struct flashlog_hooks hooks = {map, feed, progress, can_take_back,
					     .take_back = take_back};
	struct flashlog_config flash = map->config.flash;

	/*
	 * The kernel hands out the places of a swap area in a sweep, and a dead page is known only
	 * once its place is written again. So an old block is about to lose pages, not to keep
	 * them. Ignoring age saves a tenth of the programs on a device that is full of noise.
	 */
	flash.ignores_age = true;
	flash.keeps_memory = true;
	flash.most_slots = most_contents(map->config.pages);

	int status = flashlog_open(nand, &flash, map->config.limits, &hooks, &map->log, error);

	if (status < 0)
		return status;
	map->codec = flashlog_codec(map->log);
	status = contents_rebuild(map);
	if (status == -EUCLEAN)
		return error_set(error, status, "the map of the pages is broken");
	if (status < 0 || flashlog_reserve(map->log, flash.most_slots) < 0 ||
	    table_reserve(&map->remembered, (size_t)map->sets * WAYS * sizeof(content_id)) < 0)
		return error_set(error, -ENOMEM, "out of memory; set a smaller swap-size");
	return 0;
}

static size_t content_table_bytes(uint32_t pages)
{
	return roster_table_bytes(most_contents(pages), sizeof(struct content));
}

size_t map_vault_bytes(const struct nand_info *info, uint32_t page_bytes, uint32_t pages)
{
	return flashlog_vault_bytes(info, page_bytes, most_contents(pages)) +
	       content_table_bytes(pages) + pages * sizeof(struct number) + 4 * (size_t)KIB;
}

int map_open(struct nand *nand, const struct map_config *config, struct map **map,
	     struct error *error)
{
	struct vault *vault = config->flash.vault;
	struct map *opened = malloc(sizeof(*opened));

	if (!opened)
		return error_set(error, -ENOMEM, "out of memory");

	struct map_truth *truth = vault_take(vault, sizeof(*truth));

	*opened = (struct map){
		.config = *config,
		.chip = nand_info(nand),
		.vault = vault,
		.truth = truth,
		.content_table.bytes = content_table_bytes(config->pages),
		.contents = {.entries = &opened->content_table,
			     .entry_bytes = sizeof(struct content),
			     .keeps_memory = true},
		.backlog = {.base = config->backlog,
			    .page_bytes = config->flash.page_bytes,
			    .moved = on_moved,
			    .context = opened,
			    .vault = vault,
			    .marks = &truth->backlog},
	};
	opened->numbers = vault_take(vault, config->pages * sizeof(struct number));
	opened->content_table.base = vault_take(vault, opened->content_table.bytes);
	opened->sets = MIN(config->pages, capacity_pages(opened, 0)) / WAYS + 1;

	int status = start(opened, nand, error);

	if (status < 0)
		map_close(opened);
	else
		*map = opened;
	return status;
}

void map_close(struct map *map)
{
	if (!map)
		return;
	flashlog_close(map->log);
	roster_free(&map->contents);
	table_free(&map->remembered);
	free(map);
}

struct flashlog *map_log(const struct map *map)
{
	return map->log;
}

void map_lend(struct map *map, size_t bytes)
{
	map->backlog.bytes = bytes;
}

static content_id *set_of(const struct map *map, struct digest digest)
{
	return (content_id *)map->remembered.base +
	       (size_t)((uint32_t)digest.words[0] % map->sets) * WAYS;
}

/* Returns the place that remembers this digest, or NULL. */
static content_id *look_up(const struct map *map, struct digest digest)
{
	content_id *set = set_of(map, digest);

	for (content_id *way = set; way < set + WAYS; way++)
		if (*way && digest_equal(facts_of(map, *way).digest, digest))
			return way;
	return NULL;
}

/* Call it when a content has lost a user, or has been forgotten. */
static void review(struct map *map, content_id id)
{
	struct content *content = content_at(map, id);

	if (content->users > 0)
		return;
	/* Even before a release, this tells the collector which block is being emptied. */
	if (content->is_in_log)
		flashlog_set_expendable(map->log, (slot_id)content->address, true);
	if (content->is_in_log && content->is_remembered)
		return;
	/* A page that nobody uses is worth neither RAM nor a write. */
	if (content->is_remembered)
		*look_up(map, facts_of(map, id).digest) = 0;
	if (content->is_in_log)
		flashlog_release(map->log, (slot_id)content->address);
	else
		arena_remove(&map->backlog, (size_t)content->address);
	roster_return(&map->contents, id);
}

static void forget(struct map *map, content_id *way)
{
	content_id id = *way;

	*way = 0;
	content_at(map, id)->is_remembered = false;
	review(map, id);
}

static void remember(struct map *map, content_id id)
{
	struct slot_facts facts = facts_of(map, id);

	if (facts.length == 0 || content_at(map, id)->is_remembered)
		return;

	content_id *twin = look_up(map, facts.digest);
	content_id *set = set_of(map, facts.digest);

	if (twin)
		forget(map, twin);
	content_at(map, id)->is_remembered = true;
	for (content_id *way = set; id && way < set + WAYS; way++) {
		content_id older = *way;

		*way = id;
		id = older;
	}
	if (id)
		forget(map, &id);
}

/* There are more contents than pages, so if all are taken, some are only remembered. */
static content_id new_content(struct map *map)
{
	while (map->contents.count == most_contents(map->config.pages)) {
		content_id *way = (content_id *)map->remembered.base + map->hand;

		map->hand = (map->hand + 1) % (map->sets * WAYS);
		if (*way && content_at(map, *way)->users == 0)
			forget(map, way);
	}
	return roster_take(&map->contents);
}

bool map_has(const struct map *map, uint32_t number)
{
	return number < map->truth->index.end && number_at(map, number)->content;
}

int map_read(struct map *map, uint32_t number, void *page)
{
	const content_id id = number_at(map, number)->content;
	const struct content *content = content_at(map, id);
	int status = 0;

	number_at(map, number)->is_doubted = false;
	if (content->is_in_log)
		status = flashlog_get(map->log, (slot_id)content->address, page);
	else if (!codec_unpack(map->codec, arena_page(&map->backlog, (size_t)content->address),
			       page))
		status = -EIO;
	if (status == 0)
		remember(map, id);
	return status;
}

/* `id` may be 0, or the one that the number has now. */
static void assign(struct map *map, uint32_t number, content_id id)
{
	const content_id old = number_at(map, number)->content;
	struct content *content = content_at(map, id);
	const struct map_index index = {
		.end = MAX(map->truth->index.end, number + 1),
		.contents_end = MAX(map->truth->index.contents_end, id + 1),
		.checksum = map->truth->index.checksum - term_of(map, number, old) +
			    term_of(map, number, id),
	};

	if (id && content->users++ == 0 && content->is_in_log)
		flashlog_set_expendable(map->log, (slot_id)content->address, false);
	VAULT_STAGE(map->vault, *number_at(map, number),
		    (struct number){.content = id & ROSTER_MASK});
	VAULT_STAGE(map->vault, map->truth->index, index);
	vault_commit(map->vault);
	if (number >= map->config.first_unannounced)
		map->held_pages += (uint32_t)(id != 0) - (uint32_t)(old != 0);
	if (old) {
		content_at(map, old)->users--;
		review(map, old);
	}
}

void map_discard(struct map *map, uint32_t number)
{
	if (map_has(map, number))
		assign(map, number, 0);
}

void map_doubt(struct map *map)
{
	for (uint32_t number = map->config.first_unannounced; number < map->truth->index.end;
	     number++)
		if (map_has(map, number))
			number_at(map, number)->is_doubted = true;
}

void map_drop_doubted(struct map *map, uint64_t live_pages)
{
	uint64_t left = 0;

	for (uint32_t number = map->config.first_unannounced; number < map->truth->index.end;
	     number++)
		left += map_has(map, number) && !number_at(map, number)->is_doubted;
	for (uint32_t number = map->config.first_unannounced;
	     left >= live_pages && number < map->truth->index.end; number++)
		if (number_at(map, number)->is_doubted)
			map_discard(map, number);
}

static content_id store(struct map *map, const void *page, struct digest digest)
{
	const content_id id = new_content(map);
	struct packed packed = codec_pack(map->codec, page, &digest, arena_next(&map->backlog));

	*content_at(map, id) = (struct content){0};
	codec_count(&map->truth->counts, packed);
	if (packed.length == 0)
		point(content_at(map, id), true, flashlog_put(map->log, packed, id, false));
	else
		take_back(map, id, packed);
	return id;
}

int map_write(struct map *map, uint32_t number, const void *page)
{
	if (!backlog_has_room(map))
		return -ENOMEM;

	const struct digest digest = codec_digest(map->codec, page);
	content_id *way = look_up(map, digest);
	const content_id id = way ? *way : 0;

	/* The collector may have dropped it. */
	if (id && facts_of(map, id).length > 0) {
		assign(map, number, id);
		forget(map, way);
		map->truth->counts.unchanged++;
		return 0;
	}
	assign(map, number, store(map, page, digest));
	flashlog_submit(map->log);
	return 0;
}

struct map_stats map_stats(const struct map *map)
{
	const struct flashlog_stats log = flashlog_stats(map->log);
	const uint32_t capacity = capacity_pages(map, log.bad_blocks);
	const uint64_t taken = (log.needed_bytes + map->backlog.top) / map->config.flash.page_bytes;

	return (struct map_stats){
		.counts = map->truth->counts,
		.backlog_bytes = ROUND_UP(map->backlog.top, map->backlog.page_bytes),
		.backlog_pages = map->backlog.count,
		.overhead_bytes = sizeof(*map) + map->truth->index.end * sizeof(struct number) +
				  roster_bytes(&map->contents) + map->remembered.bytes,
		.held_pages = map->held_pages,
		.capacity_pages = capacity,
		.room_pages = capacity - (uint32_t)MIN(taken, capacity),
	};
}
