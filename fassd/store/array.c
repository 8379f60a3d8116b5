#include "fassd/store/array.h"

#include "common/util.h"
#include "fassd/store/digest_map.h"
#include "fassd/store/parts.h"

#include <errno.h>
#include <stdlib.h>

#define MAX_BUNDLE_PAGES (ARRAY_BUNDLE_BYTES / 4096)

/* Where a page is stored. With SLOT_NONE and member 0, it is nowhere. */
struct page_ref {
	uint32_t slot : SLOT_LINK_BITS;
	uint32_t member : 8; /* 1 + its index in a bundle, or 0 if it has the slot to itself */
};

/* A page that waits for its neighbours. Its entry in the map has a member, and no slot. */
struct waiting {
	uint32_t number;
	struct digest digest;
};

struct array {
	struct store *store;
	uint32_t count;
	uint32_t page_bytes;
	struct table memory; /* all that the pointers below point to */
	struct page_ref *map;
	struct digest_map digest_map;

	struct waiting waiting[MAX_BUNDLE_PAGES];
	uint32_t waiting_count;
	uint8_t *waiting_pages;
	uint8_t *compressed;
	uint32_t usual_bytes; /* what a page has come to of late */

	/* The bundle that was read last. Keeping eight would save only one read in a hundred. */
	slot_id decompressed;
	struct digest decompressed_digest; /* which tells whether that number has been given anew */
	uint8_t *decompressed_pages;
};

static struct slot *slot_of(const struct array *array, slot_id id)
{
	return slot_at(&array->store->slots, id);
}

static uint8_t *page_in(const struct array *array, uint8_t *pages, uint32_t index)
{
	return pages + (size_t)index * array->page_bytes;
}

static struct page_ref ref(slot_id slot, uint32_t member)
{
	return (struct page_ref){slot & SLOT_LINK_MASK, member & UINT8_MAX};
}

struct array *array_new(struct store *store, uint32_t pages)
{
	uint32_t page_bytes = store->codec.page_bytes;
	size_t bundle_bytes = (size_t)store->codec.most_pages * page_bytes;
	size_t buffer_bytes = page_bytes + 2 * bundle_bytes;
	struct array *array = malloc(sizeof(*array));

	if (!array)
		return NULL;
	*array = (struct array){.store = store, .page_bytes = page_bytes};
	if (table_reserve(&array->memory, buffer_bytes + pages * sizeof(struct page_ref)) < 0 ||
	    digest_map_init(&array->digest_map, &store->slots, pages) < 0) {
		array_free(array);
		return NULL;
	}
	array->count = pages;
	array->compressed = array->memory.base;
	array->waiting_pages = array->compressed + page_bytes;
	array->decompressed_pages = array->waiting_pages + bundle_bytes;
	array->map = (struct page_ref *)(void *)(array->compressed + buffer_bytes);
	return array;
}

/*
 * A remembered page has a cache hold on its slot, and an entry in `digest_map`. That entry is the
 * slot itself, unless the page is in a bundle. Then its digest needs a place, and takes a MEMBER
 * slot. Those cost nothing, because the table has a slot for every page, and bundles leave most
 * unused.
 */
static struct page_ref remembered_page(const struct array *array, slot_id entry)
{
	const struct slot *slot = slot_of(array, entry);

	if (slot->place != SLOT_MEMBER)
		return ref(entry, 0);
	return ref((slot_id)slot->address, (uint32_t)((uint64_t)slot->address >> SLOT_LINK_BITS));
}

/* Returns false for SLOT_NONE. */
static bool forget(struct array *array, slot_id entry)
{
	if (entry == SLOT_NONE)
		return false;

	struct page_ref page = remembered_page(array, entry);

	if (page.member)
		slot_delete(&array->store->slots, entry);
	store_release(array->store, page.slot, STORE_CACHE);
	return true;
}

/* Remembered pages give way. Returns whether there are that many free slots. */
static bool free_slots(struct array *array, uint32_t count)
{
	while (slots_reserve(&array->store->slots, count) < 0)
		if (!forget(array, digest_map_evict(&array->digest_map)))
			return false;
	return true;
}

static void remember(struct array *array, struct page_ref from, const void *page)
{
	slot_id entry = from.slot;

	if (slot_of(array, entry)->place == SLOT_REPEATED || (from.member && !free_slots(array, 1)))
		return;
	if (from.member) {
		entry = slot_new(&array->store->slots);
		slot_of(array, entry)->digest = codec_digest(&array->store->codec, page);
		slot_move(slot_of(array, entry), SLOT_MEMBER,
			  (uint64_t)from.member << SLOT_LINK_BITS | from.slot);
	}
	store_share(array->store, from.slot, STORE_CACHE);
	forget(array, digest_map_add(&array->digest_map, entry));
}

void array_free(struct array *array)
{
	for (uint32_t number = 0; number < array->count; number++)
		array_discard(array, number);
	while (array->count && forget(array, digest_map_evict(&array->digest_map)))
		continue;
	digest_map_free(&array->digest_map);
	table_free(&array->memory);
	free(array);
}

uint64_t array_bytes(const struct array *array)
{
	return sizeof(*array) + array->memory.bytes + array->digest_map.entries.bytes;
}

bool array_has(const struct array *array, uint32_t number)
{
	return array->map[number].slot || array->map[number].member;
}

static int read_member(struct array *array, struct page_ref from, void *page)
{
	struct digest digest = slot_of(array, from.slot)->digest;

	if (array->decompressed != from.slot || !digest_equal(array->decompressed_digest, digest)) {
		int status = store_fetch(array->store, from.slot, array->decompressed_pages,
					 array->store->codec.most_pages);

		/* A failed attempt may have left anything in the buffer. */
		array->decompressed = status == 0 ? from.slot : SLOT_NONE;
		array->decompressed_digest = digest;
		if (status < 0)
			return status;
	}
	memcpy(page, page_in(array, array->decompressed_pages, from.member - 1U),
	       array->page_bytes);
	return 0;
}

int array_read(struct array *array, uint32_t number, void *page)
{
	struct page_ref from = array->map[number];

	if (from.slot == SLOT_NONE) {
		memcpy(page, page_in(array, array->waiting_pages, from.member - 1U),
		       array->page_bytes);
		return 0;
	}

	int status = from.member ? read_member(array, from, page)
				 : store_get(array->store, from.slot, page);

	if (status == 0)
		remember(array, from, page);
	return status;
}

static void set_waiting(struct array *array, uint32_t index, struct waiting waiting,
			const void *page)
{
	memmove(page_in(array, array->waiting_pages, index), page, array->page_bytes);
	array->waiting[index] = waiting;
	array->map[waiting.number] = ref(SLOT_NONE, index + 1);
}

void array_discard(struct array *array, uint32_t number)
{
	struct page_ref old = array->map[number];

	if (old.slot) {
		store_release(array->store, old.slot, STORE_NEED);
	} else if (old.member) {
		uint32_t last = --array->waiting_count;

		set_waiting(array, old.member - 1U, array->waiting[last],
			    page_in(array, array->waiting_pages, last));
	}
	array->map[number] = ref(SLOT_NONE, 0);
}

/* Returns a needed hold on the page with this digest, if that is remembered and still stored. */
static struct page_ref take_remembered(struct array *array, struct digest digest)
{
	slot_id entry = digest_map_take(&array->digest_map, digest);

	if (entry == SLOT_NONE)
		return ref(SLOT_NONE, 0);

	struct page_ref found = remembered_page(array, entry);
	const struct slot *slot = slot_of(array, found.slot);
	bool is_usable = slot->place != SLOT_DROPPED && slot->place != SLOT_LOST &&
			 slot->needs < STORE_MAX_HOLDERS;

	if (is_usable) {
		store_share(array->store, found.slot, STORE_NEED);
		array->store->stats.pages_put++;
		array->store->stats.pages_unchanged++;
	}
	forget(array, entry);
	return is_usable ? found : ref(SLOT_NONE, 0);
}

/* Stores `count` waiting pages from `first` on in one slot. Returns its bytes, or 0. */
static uint32_t store_together(struct array *array, uint32_t first, uint32_t count)
{
	struct store *store = array->store;
	struct digest digest = array->waiting[first].digest;
	const uint8_t *pages = page_in(array, array->waiting_pages, first);
	uint32_t bytes = count == 1 ? codec_compress(&store->codec, pages, array->compressed)
				    : codec_compress_bundle(&store->codec, pages, count,
							    array->compressed, &digest);

	if (bytes == 0)
		return 0;

	slot_id slot = store_admit(store, (struct arrival){array->compressed, bytes, true, digest},
				   SLOT_NONE, (struct store_hint){0});

	array->map[array->waiting[first].number] = ref(slot, count > 1);
	for (uint32_t index = 1; index < count; index++) {
		store_share(store, slot, STORE_NEED);
		array->map[array->waiting[first + index].number] = ref(slot, index + 1);
	}
	store->stats.pages_put += count - 1;
	store->stats.pages_packed += count - 1;
	return bytes;
}

/* Pages that do not fit in one slot are tried in halves. A single page always fits. */
static void store_waiting(struct array *array)
{
	uint32_t count = array->waiting_count;

	for (uint32_t first = 0; first < array->waiting_count;) {
		uint32_t bytes = store_together(array, first, count);

		if (bytes == 0) {
			count = DIV_ROUND_UP(count, 2);
			continue;
		}
		array->usual_bytes = (3 * array->usual_bytes + bytes / count) / 4;
		first += count;
		count = MIN(count, array->waiting_count - first);
	}
	array->waiting_count = 0;
}

/*
 * As many pages as are likely to fit, with an eighth to spare. But a bundle's dead pages keep their
 * room, so once the chip is half full, the collector could copy more than bundles save.
 */
static uint32_t bundle_pages(const struct array *array)
{
	const struct codec *codec = &array->store->codec;
	const struct blocks *blocks = &array->store->flash.blocks;
	uint32_t likely_bytes = array->usual_bytes + array->usual_bytes / 8 + 1;

	if (blocks->live_bytes > (uint64_t)blocks_good(blocks) * blocks->data_bytes / 2)
		return 1;
	return MIN(codec_room_bytes(codec) / likely_bytes, codec->most_pages);
}

int array_write(struct array *array, uint32_t number, const void *page)
{
	struct store *store = array->store;
	uint32_t most_slots = array->waiting_count + 1;
	uint64_t word;

	if (!free_slots(array, most_slots) || store_reserve(store, most_slots) < 0)
		return -ENOMEM;
	if (codec_is_repeated(&store->codec, page, &word)) {
		array_discard(array, number);
		array->map[number] =
			ref(store_put(store, page, SLOT_NONE, (struct store_hint){0}), 0);
		return 0;
	}

	struct digest digest = codec_digest(&store->codec, page);
	/* It may be the very slot that the old page is in, which must not be let go of first. */
	struct page_ref found = take_remembered(array, digest);

	array_discard(array, number);
	if (found.slot) {
		array->map[number] = found;
		return 0;
	}
	set_waiting(array, array->waiting_count++, (struct waiting){number, digest}, page);
	if (array->waiting_count >= bundle_pages(array))
		store_waiting(array);
	return 0;
}
