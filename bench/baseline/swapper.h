/*
 * Plays a recording as Linux would swap it to a disk, which a translation layer makes of a chip.
 * A page that leaves unchanged is not written again while it has its sector. Pages of one repeated
 * word cost nothing, which is more than Linux can do.
 */
#pragma once

#include "bench/baseline/layer.h"
#include "bench/replay/recording.h"

enum swap_rules {
	/*
	 * The paper's kernel. A page that comes in keeps its sector while the area is at most half
	 * full, and is written to the same sector again.
	 */
	SWAP_RULES_2_4,
	/*
	 * Later kernels give a sector up when its page is changed. A trace does not say when that
	 * was, so they get the best case: only a page that will leave unchanged keeps its sector.
	 */
	SWAP_RULES_MODERN,
};

struct swapper {
	layer_maker *make_layer;
	enum swap_rules rules;
	uint32_t disk_blocks;
};

/*
 * Sets disk_blocks to the size that takes the fewest programs, and the rules too unless they are
 * fixed. It only looks at the chip's geometry. Returns false if the pages fit no disk.
 */
bool swapper_tune(struct swapper *swapper, bool fixed_rules, struct nand *nand,
		  const struct recording *recording);

/* Checks every page that comes back: a wrong one is fatal. Returns false if the disk fills up. */
bool swapper_run(const struct swapper *swapper, struct nand *nand,
		 const struct recording *recording);
