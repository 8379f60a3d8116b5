/*
 * When swap is on. The kernel cannot be told that a swap device is full: it retries a failed write
 * for ever, and never concludes that it is out of memory. The only way to stop the writes is to
 * turn swap off, and that needs RAM for the pages. So when the flash should take no more:
 *
 *                 ┌─ the pages fit in RAM ──────────────────▶ turn swap off
 *   swap is on ───┼─ they do not, and writes keep coming ───▶ call the OOM killer
 *                 └─ they do not, and the machine is calm ──▶ serve on
 */
#pragma once

#include "fassd/store/store.h"

enum trouble {
	TROUBLE_NONE,
	TROUBLE_RATIONED, /* the allowance that min-lifetime gives is spent */
	TROUBLE_SHRUNK,	  /* so many blocks are bad that the chip may not hold the whole device */
	TROUBLE_FAILED,	  /* the chip is not being written */
};

struct chip_facts {
	enum store_state state;
	struct store_allowance allowance;
	uint32_t blocks;
	bool holds_device;
};

enum trouble policy_trouble(enum trouble before, const struct chip_facts *chip);

/* The blocks that may go bad before the chip is too small for a device of the automatic size. */
uint32_t policy_spare_blocks(uint32_t blocks);

/* The erases that may be overdrawn before a program is killed for it. */
uint32_t policy_overdraft_erases(uint32_t blocks);

struct swap_facts {
	enum trouble trouble;
	bool is_stopping;
	bool is_on;
	bool is_suspended; /* it is off because of trouble, and not by an administrator's wish */
	bool fits_in_ram;
	bool is_pressed; /* a write has stalled, or the overdraft is used up */
};

enum action {
	ACTION_NONE,
	ACTION_SWAP_ON,
	ACTION_SWAP_OFF,
	ACTION_KILL,
};

enum action policy_action(const struct swap_facts *swap);
