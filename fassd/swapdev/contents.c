#include "fassd/swapdev/contents.h"

#include <errno.h>
#include <string.h>

static bool has_users(const void *content)
{
	return ((const struct content *)content)->users > 0;
}

/* Gives a content that is in use its first copy, and says so. */
static bool place(struct map *map, content_id id, bool is_in_log, uint64_t address)
{
	if (id >= map->truth->index.contents_end || !has_users(content_at(map, id)) ||
	    content_at(map, id)->address)
		return false;
	point(content_at(map, id), is_in_log, address);
	return true;
}

static bool place_in_backlog(void *map, uint32_t owner, size_t address)
{
	return place(map, owner, false, address);
}

static bool count_users(struct map *map)
{
	const struct map_index *index = &map->truth->index;

	if (index->end > map->config.pages ||
	    index->contents_end > map->content_table.bytes / sizeof(struct content))
		return false;
	memset(map->content_table.base, 0, index->contents_end * sizeof(struct content));
	for (uint32_t number = 0; number < index->end; number++) {
		const content_id id = number_at(map, number)->content;

		if (id >= index->contents_end)
			return false;
		if (id) {
			content_at(map, id)->users++;
			map->held_pages += number >= map->config.first_unannounced;
		}
	}
	return true;
}

/* Returns whether each page that was written is there. */
static bool find_contents(struct map *map)
{
	uint64_t checksum = 0;

	if (!count_users(map) || !arena_rebuild(&map->backlog, place_in_backlog))
		return false;
	for (slot_id id = flashlog_next(map->log, 0); id; id = flashlog_next(map->log, id)) {
		if (place(map, flashlog_slot(map->log, id).owner, true, id))
			flashlog_set_expendable(map->log, id, false);
		else
			flashlog_release(map->log, id);
	}
	for (uint32_t number = 0; number < map->truth->index.end; number++) {
		const content_id id = number_at(map, number)->content;

		if (id && !content_at(map, id)->address)
			return false;
		checksum += term_of(map, number, id);
	}
	return checksum == map->truth->index.checksum;
}

int contents_rebuild(struct map *map)
{
	if (!find_contents(map))
		return -EUCLEAN;
	return roster_rebuild(&map->contents, map->truth->index.contents_end, has_users);
}
