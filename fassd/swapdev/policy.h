/*
 * What happens when the flash takes no pages. The kernel cannot be told that a swap device is full:
 * it retries a failed write for ever, and never concludes that it is out of memory. Turning swap
 * off, or killing, would end programs that could have lived. So the pages stay in RAM, compressed.
 * If memory then runs out, the kernel fills the device and calls its own OOM killer.
 */
#pragma once

#include "fassd/flashlog/report.h"

struct chip_facts {
	enum flashlog_state state;
	struct flashlog_allowance allowance;
	uint32_t blocks;
	bool has_room; /* for the whole device, or for more of zram's pages */
};

/* The state to report. It changes less often than the log's, and FULL means that it may become so.
 */
enum flashlog_state policy_trouble(enum flashlog_state before, const struct chip_facts *chip);

/* The blocks that may go bad before the chip is too small for a device of the automatic size. */
uint32_t policy_spare_blocks(uint32_t blocks);

/*
 * The erases to permit beyond a spent allowance now, to a machine that is short of memory, after
 * `overdrawn_erases` since it was spent.
 */
uint32_t policy_overdraft_erases(uint32_t blocks, uint64_t overdrawn_erases);

struct backlog_facts {
	size_t page_bytes;
	size_t limit_bytes;
	size_t used_bytes;
	bool is_stalled; /* a write has found it full, and the chip is not draining it */
	bool is_draining;
};

/* The backlog's next limit. Below what is used, it holds writes back until the chip has caught up.
 */
size_t policy_backlog_bytes(const struct backlog_facts *backlog);

/* The limit while the chip keeps up. */
size_t policy_least_backlog_bytes(size_t page_bytes);
