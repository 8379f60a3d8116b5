/* The first flash page of a block: all that outlives the daemon. docs/format.md gives the bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HEADER_VERSION 1
#define HEADER_BYTES 96

/* Far beyond any chip, and low enough that sums and differences of counts cannot overflow. */
#define HEADER_MAX_ERASES (1U << 30)

struct header {
	uint32_t version;
	bool from_format; /* written by flashlog_format(), so the rest of the block may be unused */
	uint32_t block;
	uint32_t erases;

	/* The same in all headers of a chip. */
	uint64_t format_id;
	uint32_t blocks;
	uint32_t page_bytes;
	uint32_t pages_per_block;

	/* The chip's state. The header with the highest sequence number tells the latest. */
	uint64_t sequence;
	uint32_t untouched_from; /* no block from here on has ever been used */
	uint64_t total_erases;	 /* of the good blocks */
	uint64_t service_s;
	uint64_t spent_erases; /* of the burst that min-lifetime allows */
};

enum header_kind {
	HEADER_VALID,
	HEADER_NEWER,	/* only `version` is filled in */
	HEADER_DAMAGED, /* it starts like ours */
	HEADER_BLANK,
	HEADER_UNKNOWN,
};

/* Both take a flash page of at least HEADER_BYTES. */
void header_encode(const struct header *header, uint8_t *page, size_t page_bytes);
enum header_kind header_decode(const uint8_t *page, size_t page_bytes, struct header *header);

/* Names the well-known format that a block starts with ("UBI"), or returns NULL. */
const char *header_foreign_name(const uint8_t *page);

bool header_is_blank(const uint8_t *data, size_t bytes);
