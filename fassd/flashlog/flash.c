#include "fassd/flashlog/flash.h"

#include "common/util.h"
#include "fassd/base/bytes.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define CIPHER_BLOCK_BYTES 64

static size_t ciphertext_bytes(const struct flash *flash)
{
	return (size_t)(flash->batch_pages + 1) * flash->page_bytes;
}

int flash_init(struct flash *flash, struct nand *nand, struct truth *truth, struct roster *slots,
	       const struct flashlog_config *config)
{
	const struct nand_info *info = nand_info(nand);

	*flash = (struct flash){
		.nand = nand,
		.truth = truth,
		.page_bytes = info->page_bytes,
		.data_pages = flash_data_pages(info, config->parity),
		.batch_pages = flash_batch_pages(info),
		.parity = config->parity,
		.encryption = config->encryption,
	};
	flash->ciphertext = malloc(ciphertext_bytes(flash));
	if (!flash->ciphertext ||
	    table_reserve(&truth->parities, (size_t)FLASH_PARITY_BUFFERS * flash->page_bytes) < 0)
		return -ENOMEM;
	return blocks_init(&flash->blocks, truth, config->vault, slots,
			   flash->data_pages * flash->page_bytes);
}

void flash_free(struct flash *flash)
{
	blocks_free(&flash->blocks);
	free(flash->ciphertext);
}

uint64_t flash_bytes(const struct flash *flash)
{
	return blocks_bytes(&flash->blocks) + ciphertext_bytes(flash) +
	       (uint64_t)__builtin_popcountll(flash->blocks.parities_taken) * flash->page_bytes;
}

void flash_start(struct flash *flash, struct nand_op *op)
{
	flash->busy = true;
	nand_submit(flash->nand, op);
}

void flash_note_error(struct flash *flash, int status)
{
	if (++flash->truth->failures_in_a_row >= FLASH_MAX_FAILURES_IN_A_ROW ||
	    (status != -EIO && !nand_is_transient(status)))
		flash->truth->fatal_status = status;
}

bool flash_note_failure(struct flash *flash, const struct nand_op *op)
{
	if (op->kind == NAND_ERASE)
		flash->truth->counts.erase_failures++;
	else
		flash->truth->counts.program_failures++;
	flash_note_error(flash, op->status);
	return op->status == -EIO && !nand_info(flash->nand)->retires_blocks;
}

bool flash_open_block(struct flash *flash, block_id id, block_id previous)
{
	unsigned buffer = (unsigned)__builtin_ctzll(~flash->blocks.parities_taken);

	if (buffer == FLASH_PARITY_BUFFERS) {
		flash->truth->fatal_status = -EIO;
		return false;
	}

	struct block *block = block_at(&flash->blocks, id);

	block_open(&flash->blocks, id, previous);
	block->is_encrypted = flash->encryption;
	if (flash->parity) {
		flash->blocks.parities_taken |= UINT64_C(1) << buffer;
		block->parity = (uint8_t)(buffer + 1);
		memset(flash_parity(flash, block), 0, flash->page_bytes);
	}
	return true;
}

void flash_cipher(const struct flash *flash, const struct block *block, uint32_t page,
		  uint32_t pages, const uint8_t *from, uint8_t *to)
{
	size_t bytes = (size_t)pages * flash->page_bytes;
	uint8_t nonce[crypto_stream_chacha20_NONCEBYTES];

	if (!block->is_encrypted) {
		if (to != from)
			memcpy(to, from, bytes);
		return;
	}
	bytes_put64(nonce, block->serial);
	crypto_stream_chacha20_xor_ic(to, from, bytes, nonce,
				      (uint64_t)page * (flash->page_bytes / CIPHER_BLOCK_BYTES),
				      flash->truth->keys.cipher);
}

uint8_t *flash_parity(const struct flash *flash, const struct block *block)
{
	if (!block->parity)
		return NULL;
	return (uint8_t *)flash->truth->parities.base + (block->parity - 1UL) * flash->page_bytes;
}

void flash_xor(const struct flash *flash, uint8_t *parity, const uint8_t *data)
{
	typedef uint8_t lane __attribute__((vector_size(16), aligned(1), may_alias));

	for (size_t at = 0, end = flash->page_bytes; at < end; at += sizeof(lane))
		*(lane *)(parity + at) ^= *(const lane *)(data + at);
}

uint32_t flash_fingerprint(const struct flash *flash, uint32_t page, const uint8_t *data)
{
	uint8_t hash[crypto_shorthash_BYTES];

	crypto_shorthash(hash, data, flash->page_bytes, flash->truth->keys.fingerprint);
	return bytes_get32(hash) * (2 * page + 1);
}
