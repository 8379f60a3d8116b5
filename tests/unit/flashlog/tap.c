#include "tests/unit/flashlog/tap.h"

#include "tests/unit/flashlog/rig.h"

struct tap tap;

void tap_submit(struct nand *nand, struct nand_op *op) __asm__("__wrap_nand_submit");
unsigned tap_complete(struct nand *nand) __asm__("__wrap_nand_complete");
unsigned tap_wait(struct nand *nand) __asm__("__wrap_nand_wait");

void tap_damage(uint32_t block, uint32_t page)
{
	REQUIRE(tap.blocks[block].damage_count < TAP_MAX_DAMAGE);
	tap.blocks[block].damaged_pages[tap.blocks[block].damage_count++] = page;
}

void tap_cut(void)
{
	tap.waiting_count = 0;
}

static void damage(const struct nand *nand, struct nand_op *op)
{
	size_t page_bytes = nand_info(nand)->page_bytes;

	for (unsigned i = 0; i < tap.blocks[op->block].damage_count; i++) {
		uint32_t index = tap.blocks[op->block].damaged_pages[i] - op->page;

		if (index >= op->pages)
			continue;
		for (size_t at = 0; at < page_bytes; at++)
			((uint8_t *)op->data)[index * page_bytes + at] ^= 0xff;
		if (tap.damage_is_reported)
			op->ecc = NAND_ECC_FAILED;
	}
}

static void carry_out(struct nand *nand, struct nand_op *op)
{
	struct nand_op copy = *op;

	op->ecc = NAND_ECC_CLEAN;
	op->status = tap.failure ? tap.failure(op) : 0;
	if (op->status < 0)
		return;
	op->status = nand_run(nand, &copy);
	op->ecc = copy.ecc;
	if (op->status < 0 || op->block >= TAP_MAX_BLOCKS)
		return;
	if (op->kind == NAND_READ) {
		damage(nand, op);
	} else if (op->kind == NAND_PROGRAM) {
		tap.blocks[op->block].programmed_pages = op->page + op->pages;
	} else {
		tap.blocks[op->block].erases++;
		tap.blocks[op->block].programmed_pages = 0;
		tap.blocks[op->block].damage_count = 0;
	}
}

void tap_submit(struct nand *nand, struct nand_op *op)
{
	(void)nand;
	REQUIRE(tap.waiting_count < TAP_MAX_WAITING);
	tap.waiting[tap.waiting_count++] = op;
}

unsigned tap_wait(struct nand *nand)
{
	if (tap.waiting_count == 0)
		return 0;

	struct nand_op *op = tap.waiting[0];

	tap.waiting_count--;
	for (unsigned i = 0; i < tap.waiting_count; i++)
		tap.waiting[i] = tap.waiting[i + 1];
	carry_out(nand, op);
	op->done(op);
	return 1;
}

unsigned tap_complete(struct nand *nand)
{
	unsigned count = 0;

	for (; tap.permits > 0 && tap.waiting_count > 0; tap.permits--)
		count += tap_wait(nand);
	return count;
}
