/*
 * The scan at start-up, which finds out whose data the chip holds and how worn each block is. It
 * writes nothing.
 */
#pragma once

#include "fassd/flashlog/truth.h"

struct scan {
	struct nand *nand;
	/* Each is free or BAD. If its header is lost, its erase count is an estimate. */
	struct table blocks;
	uint8_t *buffer; /* one block */

	/* The chip's latest state, or that of a new format if `headers` is 0. */
	struct header latest;
	uint32_t headers;
	bool known_blank; /* without reading it */

	/*
	 * The first header on the chip gives the size at the last start, and blocks beyond that are
	 * new to us. The newest header would not do, because shrinking may take it away.
	 */
	uint32_t claiming_block;
	uint32_t claimed_blocks;

	/* Evidence of another owner. */
	uint32_t newer_version;
	const char *foreign_name;
	uint32_t misfits; /* headers of another format, place or geometry */
	uint32_t damaged; /* headers of ours that fail their checksum */
	uint32_t unreadable;
	uint32_t unknown;
};

/* Reads the first page of every block. Call scan_free() even if it fails. */
int scan_take(struct scan *scan, struct nand *nand, struct error *error);
void scan_free(struct scan *scan);

/* Succeeds if the claimed blocks are ours, and all others are blank from end to end. */
int scan_check_owner(struct scan *scan, struct error *error);

static inline struct block *scan_block(const struct scan *scan, block_id id)
{
	return (struct block *)scan->blocks.base + id;
}
