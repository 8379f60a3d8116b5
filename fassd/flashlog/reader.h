/*
 * Reads slots from flash into the cache.
 *
 * A read that somebody waits for goes to the chip at once. Prefetches and the collector's reads
 * take turns with programs and erases. A slot that repair cannot bring back is declared lost.
 *
 * Two things can happen while a read is under way. Its slot can be released or moved, and the block
 * erased; so each completion first checks that the slot is still where it was. And another read can
 * want the same frames of the cache; so a waited read keeps them pinned until its waiter was told.
 *
 * A chip's ECC can report a wrong page as good, so a repair believes nothing that the chip says. It
 * reads the slot's blocks again, one flash page at a time, so that an unreadable page takes no
 * others with it. The XOR of all pages and the parity, the syndrome, is the error, and the block's
 * fingerprint (flash.h) tells which page has it. So one wrong flash page in a block can be rebuilt.
 */
#pragma once

#include "fassd/flashlog/cache.h"

#define READER_WAITED 8
#define READER_PREFETCHES 64
#define READER_DAMAGED 61

enum read_mode {
	READ_PLAIN,
	READ_REPAIR,
};

enum request_state {
	REQUEST_IDLE,
	REQUEST_RUNNING,
	REQUEST_DONE,
};

struct request {
	struct reader *reader;
	enum request_state state;
	struct span span;
	uint32_t index;	  /* of the span's page that is being read */
	uint32_t repairs; /* tries so far */
	uint32_t outages; /* further tries, which a transient error spoilt */
	bool for_collector;
	struct nand_op op;
};

struct repair {
	struct cache *cache;
	const struct span *span; /* NULL while there is no repair */
	struct request *request;

	/* The part of the span that lies in the present block. */
	uint32_t index;
	uint32_t pages;
	struct span_page first;

	/* The block as it was when its pass began: a head may be adding to it. */
	struct block block;
	uint32_t next_page;
	uint32_t end_page;
	uint32_t fingerprint;
	uint8_t *syndrome;

	/* The transient error that outlasted a read's retries in this repair, or 0. */
	int outage_status;
	uint32_t unanswered; /* reads in the present block */

	uint8_t *scratch;
	struct nand_op op;
};

struct reader {
	struct flash *flash;
	struct codec *codec;
	struct cache cache;
	struct repair repair;
	struct request waited[READER_WAITED];
	struct request background;
	bool turned_away;		 /* a waited read was refused since reader_release() */
	slot_id damaged[READER_DAMAGED]; /* slots that wait for a repair, by number */

	slot_id prefetches[READER_PREFETCHES];
	uint32_t prefetch_first;
	uint32_t prefetch_count;
};

/* Returns 0 or -ENOMEM. Call reader_free() in either case. */
int reader_init(struct reader *reader, struct flash *flash, struct codec *codec);
void reader_free(struct reader *reader);

/* Like cache_find(), but NULL too if the bytes are wrong. */
const void *reader_find_sound(struct reader *reader, slot_id id);

/* Starts a read that somebody waits for. Returns -EINPROGRESS or -EBUSY. */
int reader_fetch(struct reader *reader, slot_id id, enum read_mode mode);

/* Unpins the finished reads. Returns whether that may help one that was turned away. */
bool reader_release(struct reader *reader);

/* When there are too many, the oldest is forgotten. */
void reader_queue_prefetch(struct reader *reader, slot_id id);

/* Each starts a read, unless another is in the way, and says so. The chip must not be busy. */
bool reader_prefetch(struct reader *reader);
bool reader_collect(struct reader *reader, const struct span *span, enum read_mode mode);
