/*
 * The scan at start-up, which finds out whose data the chip holds and how worn each block is. It
 * writes nothing.
 */
#pragma once

#include "common/table.h"
#include "fassd/store/header.h"
#include "libnandio/nandio.h"

enum finding_kind {
	FOUND_UNTOUCHED, /* never used, and without a header */
	FOUND_CLEAN,	 /* a header, and nothing after it */
	FOUND_DIRTY,
	FOUND_HEADLESS, /* its header is outdated, or is lost and `erases` is an estimate */
	FOUND_BAD,
};

struct finding {
	enum finding_kind kind;
	uint32_t erases;
};

struct scan {
	struct nand *nand;
	struct table findings;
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

static inline struct finding scan_finding(const struct scan *scan, uint32_t block)
{
	return ((const struct finding *)scan->findings.base)[block];
}
