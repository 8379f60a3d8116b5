/* The way of a page into the log and out of it. */
#include "common/util.h"
#include "fassd/flashlog/parts.h"

#include <errno.h>

struct codec *flashlog_codec(struct flashlog *log)
{
	return &log->codec;
}

int flashlog_reserve(struct flashlog *log, uint64_t slots)
{
	return roster_reserve(&log->slots, slots);
}

bool flashlog_has_room(const struct flashlog *log, bool is_warm)
{
	return !log->truth->fatal_status &&
	       head_has_room(&log->heads[is_warm ? HEAD_WARM : HEAD_COLD]);
}

slot_id flashlog_put(struct flashlog *log, struct packed page, uint32_t owner, bool is_warm)
{
	struct head *head = &log->heads[is_warm ? HEAD_WARM : HEAD_COLD];
	slot_id id = roster_take(&log->slots);
	struct slot *slot = slot_at(&log->slots, id);

	log->truth->slots_end = MAX(log->truth->slots_end, id + 1);
	*slot = (struct slot){.digest = page.digest, .owner = owner & ROSTER_MASK};
	if (page.length == 0) {
		slot_move(log->config.vault, slot, SLOT_EMPTY, 0);
		return id;
	}
	slot->last_byte = (uint16_t)(page.length - 1);
	slot_move(log->config.vault, slot, SLOT_HEAD, head_copy(head, page));
	head_admit(head, id);
	log->truth->counts.pages_written++;
	return id;
}

/* Returns 0, -EAGAIN if the bytes must be read, -EBADMSG if they must be repaired, or -EIO. */
static int unpack(struct flashlog *log, slot_id id, void *page)
{
	const struct slot *slot = slot_at(&log->slots, id);
	struct packed packed = slot_page(slot, NULL);

	switch (slot->place) {
	case SLOT_EMPTY:
		packed.length = 0;
		break;
	case SLOT_HEAD:
		packed.bytes = head_data(&log->heads[head_of(slot)], slot);
		break;
	case SLOT_FLASH:
		packed.bytes = cache_find(&log->reader.cache, id);
		if (!packed.bytes)
			return -EAGAIN;
		break;
	default:
		return -EIO;
	}
	if (codec_unpack(&log->codec, packed, page))
		return 0;
	return slot->place == SLOT_FLASH ? -EBADMSG : -EIO;
}

int flashlog_get(struct flashlog *log, slot_id id, void *page)
{
	int status = unpack(log, id, page);

	if (status != -EAGAIN && status != -EBADMSG)
		return status;
	return reader_fetch(&log->reader, id, status == -EAGAIN ? READ_PLAIN : READ_REPAIR);
}

int flashlog_peek(struct flashlog *log, slot_id id, void *page)
{
	return unpack(log, id, page) == 0 ? 0 : -EAGAIN;
}

void flashlog_prefetch(struct flashlog *log, slot_id id)
{
	if (slot_at(&log->slots, id)->place == SLOT_FLASH)
		reader_queue_prefetch(&log->reader, id);
}

/* Freeing space makes work only if the log was stuck, or a failing block has been emptied. */
static void note_space(struct flashlog *log)
{
	log->has_work |= log->state != FLASHLOG_WRITING ||
			 log->flash.blocks.lists[BLOCK_LIST_TO_MARK] != BLOCK_NONE;
}

void flashlog_release(struct flashlog *log, slot_id id)
{
	struct slot *slot = slot_at(&log->slots, id);

	if (slot->place == SLOT_HEAD)
		head_remove(&log->heads[head_of(slot)], id);
	else if (slot->place == SLOT_FLASH)
		blocks_detach(&log->flash.blocks, id, SLOT_UNUSED, 0);
	else
		slot_move(log->config.vault, slot, SLOT_UNUSED, 0);
	roster_return(&log->slots, id);
	note_space(log);
}

void flashlog_set_expendable(struct flashlog *log, slot_id id, bool is_expendable)
{
	struct slot *slot = slot_at(&log->slots, id);

	if (slot->is_expendable == is_expendable)
		return;
	slot->is_expendable = is_expendable;
	if (slot->place == SLOT_FLASH)
		blocks_note_need(&log->flash.blocks, slot);
	note_space(log);
}

struct slot_facts flashlog_slot(const struct flashlog *log, slot_id id)
{
	const struct slot *slot = slot_at(&log->slots, id);
	bool has_bytes = slot->place == SLOT_HEAD || slot->place == SLOT_FLASH;

	return (struct slot_facts){slot->place, has_bytes ? slot_bytes(slot) : 0, slot->digest,
				   slot->owner};
}

slot_id flashlog_next(const struct flashlog *log, slot_id id)
{
	return roster_next(&log->slots, id);
}
