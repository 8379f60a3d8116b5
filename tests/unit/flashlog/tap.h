/*
 * Sits between the log and libnandio, by the linker's --wrap. Operations wait here until a test
 * lets them through, so a run depends on its seed alone and not on the machine's timing. On their
 * way they can be counted, failed or damaged.
 */
#pragma once

#include "libnandio/nandio.h"

#define TAP_MAX_BLOCKS 512
#define TAP_MAX_WAITING 16
#define TAP_MAX_DAMAGE 2

struct tap {
	struct nand_op *waiting[TAP_MAX_WAITING];
	unsigned waiting_count;
	unsigned permits; /* how many nand_complete() may still let through */

	/* If set, it returns the status to fail an operation with, or 0. */
	int (*failure)(const struct nand_op *op);

	bool damage_is_reported;
	struct {
		uint32_t erases;
		uint32_t programmed_pages;
		uint32_t damaged_pages[TAP_MAX_DAMAGE];
		unsigned damage_count;
	} blocks[TAP_MAX_BLOCKS];
};

extern struct tap tap;

/* The flash page reads wrong until its block is erased. */
void tap_damage(uint32_t block, uint32_t page);

/* As in a power cut: what is waiting never reaches the chip. */
void tap_cut(void);
