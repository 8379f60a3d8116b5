/*
 * Repairs a slot whose digest is wrong. A chip's ECC can report a wrong page as good, so the repair
 * believes nothing that the chip says. It reads the slot's blocks again, one flash page at a time,
 * so that an unreadable page takes no others with it.
 *
 * The XOR of all of a block's pages and its parity, the syndrome, is the error. It does not say
 * which page has that error. The block's fingerprint does (see flash.h). So one wrong flash page in
 * each block can be rebuilt.
 */
#pragma once

#include "fassd/flashlog/cache.h"

struct repair {
	struct cache *cache;
	const struct span *span; /* NULL while there is no repair */
	void (*done)(void *context);
	void *context;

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

/* Returns 0 or -ENOMEM. Call repair_free() in either case. */
int repair_init(struct repair *repair, struct cache *cache);
void repair_free(struct repair *repair);

/*
 * The span is claimed afresh. Only its digest can tell, after `done`, whether the slot is right. A
 * repair that gives up on a silent chip leaves frames loading.
 */
void repair_start(struct repair *repair, const struct span *span, void (*done)(void *context),
		  void *context);
