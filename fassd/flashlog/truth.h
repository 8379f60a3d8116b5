/*
 * All that the log knows and could not work out again. Everything else (lists, heaps, sums, the
 * cache, operations in flight) is rebuilt from this by flashlog_assemble(), at a first start too.
 *
 * It must make sense after every instruction. Bytes are copied to their new place first. Then the
 * slot is pointed there, and only then is the old place freed. What is more than a byte or a word
 * changes through the vault. Only a counter may miss the step that was under way.
 *
 * A successor reads these structs, so fassd/takeover/state.h has the rule for changing them.
 */
#pragma once

#include "fassd/base/roster.h"
#include "fassd/flashlog/header.h"
#include "fassd/flashlog/lifetime.h"
#include "fassd/flashlog/report.h"

#define SLOT_ADDRESS_BITS 35
#define SLOT_ADDRESS_MASK ((UINT64_C(1) << SLOT_ADDRESS_BITS) - 1)
#define SLOT_MAX_BYTES 65536

struct __attribute__((packed, aligned(8))) slot {
	struct digest digest;
	uint64_t address : SLOT_ADDRESS_BITS; /* its meaning is up to the place */
	uint64_t place : 4;
	uint64_t is_expendable : 1;
	uint64_t last_byte : 16;
	uint64_t owner : ROSTER_BITS;
	/* The ring of its write head or of its block. It is rebuilt, and only lodges here. */
	uint64_t prev : ROSTER_BITS;
	uint64_t next : ROSTER_BITS;
};

_Static_assert(sizeof(struct slot) == 32, "the daemon's size is mostly this");

typedef uint32_t block_id;
#define BLOCK_NONE UINT32_MAX

/*
 *   UNTOUCHED ─┐
 *   CLEAN ─────┼─▶ READY ─▶ OPEN ─▶ USED ─▶ DIRTY     The three on the left are free. A block
 *   DIRTY ─────┘                      └───▶ BAD       that fails while it is prepared is BAD.
 */
enum block_state {
	BLOCK_UNTOUCHED, /* never used, and without a header; its entry is all zeros */
	BLOCK_CLEAN,	 /* erased, with a header */
	BLOCK_DIRTY,
	BLOCK_READY, /* being prepared, or waiting for a write head */
	BLOCK_OPEN,
	BLOCK_USED,
	BLOCK_BAD,
};

enum block_health {
	BLOCK_SOUND,
	BLOCK_NEEDS_SCRUB, /* a read was poor or a program cut short: its slots are to move */
	BLOCK_FAILING,	   /* likewise, and it is to be marked bad */
};

struct block {
	uint64_t serial; /* of its present contents: never given twice, and never 0 */
	uint32_t erases;
	block_id successor;   /* where its last slot continues */
	uint32_t fingerprint; /* see flash.h */
	uint16_t pages;	      /* data pages programmed */
	uint16_t phase;	      /* its first page's number along the chain of successors */
	uint8_t state;
	uint8_t health;
	uint8_t setbacks; /* errors that were not its fault, since it was last opened */
	uint8_t parity;	  /* its parity buffer, or 0 */
	bool is_encrypted;
	bool is_headless; /* It may lack a header. Such blocks are prepared first. */
};

struct truth {
	struct {
		uint8_t cipher[32];
		uint8_t fingerprint[16];
		struct codec_key digest;
	} keys;
	uint64_t serial; /* the latest that a block was given, which is its nonce */

	/* Where these lie is up to each process. */
	struct table slots;
	struct table blocks;
	struct table parities; /* of the blocks that do not have theirs on flash */
	struct table pending;  /* the write heads' buffers */

	uint32_t slots_end; /* no slot from here on has been used */

	uint32_t failures_in_a_row; /* since data was last programmed */
	int32_t fatal_status;	    /* why the chip is no longer written, or 0 */

	struct header header; /* the latest */
	bool is_chip_new;     /* its untouched blocks are known to be erased */
	struct lifetime lifetime;

	/* These run from the first start. */
	struct flashlog_counts counts;
	uint64_t opened_s;
	uint64_t erases_since_open;
	uint32_t erase_max_at_open; /* of the whole chip, if the device knows it */
};
