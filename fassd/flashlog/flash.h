/*
 * The chip as the rest of the log sees it: its layout, its cipher, its parity and its record of
 * failures.
 *
 * A block's serial number is the nonce for its contents, so no nonce is used twice under the key,
 * which lives in RAM only. Parity is the XOR of a block's data pages as they are on the chip. It is
 * in RAM until it has been programmed, and stays there if that never happens. Parity tells what is
 * wrong but not where; the block's fingerprint, a sum of one hash for each data page, tells where.
 */
#pragma once

#include "fassd/flashlog/block.h"

#define FLASH_HEADER_PAGES 1

/* After this many the chip is given up. Blocks that fail one by one never come near it. */
#define FLASH_MAX_FAILURES_IN_A_ROW 16

/* The write heads' own, and those of blocks that were left unfinished and wait to be emptied. */
#define FLASH_PARITY_BUFFERS 63

static inline uint32_t flash_data_pages(const struct nand_info *info, bool parity)
{
	return info->pages_per_block - FLASH_HEADER_PAGES - (parity ? 1 : 0);
}

/* About 2.5 ms of programming, which is what a read may have to wait for an erase anyway. */
static inline uint32_t flash_batch_pages(const struct nand_info *info)
{
	return (16 * 1024 + info->page_bytes - 1) / info->page_bytes;
}

struct flash {
	struct nand *nand;
	struct truth *truth;
	struct blocks blocks;
	uint32_t page_bytes;
	uint32_t data_pages;  /* of one block */
	uint32_t batch_pages; /* the most that is done at once while a read may be waiting */
	bool parity;
	bool encryption;

	/* One operation at a time is not waited for, so that reads find at most one ahead. */
	bool busy;
	uint8_t *ciphertext; /* what a program of data gives the chip: a batch, and parity */
};

/* Returns 0, -EFBIG or -ENOMEM. Call flash_free() in any case. */
int flash_init(struct flash *flash, struct nand *nand, struct truth *truth, struct roster *slots,
	       const struct flashlog_config *config);
void flash_free(struct flash *flash);
uint64_t flash_bytes(const struct flash *flash);

/* Starts the one operation that nobody waits for. Its `done` clears `busy`. */
void flash_start(struct flash *flash, struct nand_op *op);

/* Counts an error towards giving up the chip. One that is sure to last gives it up at once. */
void flash_note_error(struct flash *flash, int status);

/* Likewise for a failed program or erase. Returns whether the block is to be retired. */
bool flash_note_failure(struct flash *flash, const struct nand_op *op);

/* Like block_open(), with a zeroed parity buffer. Returns false, and gives up the chip, if none is
 * left. */
bool flash_open_block(struct flash *flash, block_id id, block_id previous);

/* Encrypts or decrypts whole data pages, from `page` on. `to` may be `from`. */
void flash_cipher(const struct flash *flash, const struct block *block, uint32_t page,
		  uint32_t pages, const uint8_t *from, uint8_t *to);

/* The parity of a block that has it in RAM, or NULL. */
uint8_t *flash_parity(const struct flash *flash, const struct block *block);

/* What a data page, as it is on the chip, adds to a parity and to a fingerprint. */
void flash_xor(const struct flash *flash, uint8_t *parity, const uint8_t *data);
uint32_t flash_fingerprint(const struct flash *flash, uint32_t page, const uint8_t *data);
