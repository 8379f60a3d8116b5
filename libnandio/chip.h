/* What a back end gives the queue in nandio.c. */
#pragma once

#include "common/util.h"
#include "libnandio/io.h"
#include "libnandio/nandio.h"

#include <unistd.h>

/* Embedded in the back end's own state. */
struct chip {
	const struct chip_type *type;
	struct nand_info info;
	struct nand_counts counts;
	int fd;		 /* locked; every access goes through it */
	bool only_calls; /* its jobs are all io_call(), so it has no use for io_uring */
	bool is_timed;	 /* operations need their `submitted_ns` */
	/*
	 * Another program can hold up an erase or a bad-block mark. These then get a lane of their
	 * own, and one read may be under way beside them.
	 */
	bool has_shared_lock;
};

enum chip_kind {
	CHIP_MTD,
	CHIP_UBI,
	CHIP_SIM,
};

struct chip_type {
	enum chip_kind kind;
	/* Starts one job on `io` for an operation that lies within the chip. */
	void (*start)(struct chip *chip, struct io *io, struct nand_op *op);
	/*
	 * That job has ended with `result`. Sets the operation's status and ecc and returns true,
	 * or starts a further job and returns false.
	 */
	bool (*finish)(struct chip *chip, struct io *io, struct nand_op *op, int result);
	int (*is_bad)(struct chip *chip, uint32_t block);
	void (*close)(struct chip *chip);
	/* NULL if it knows nothing of wear. With `is_fresh` it asks the kernel first. */
	struct nand_wear (*wear)(struct chip *chip, bool is_fresh);
	/* Adds what is its own, and the descriptors after `fd`. May be NULL. */
	void (*describe)(struct chip *chip, struct nand_papers *papers, int *fds);
};

/*
 * The most that one system call should move. The kernel allocates a buffer of a call's whole
 * length, and finding several pages for it can take seconds when memory is short.
 */
static inline size_t chip_piece_bytes(const struct chip *chip)
{
	size_t page_bytes = chip->info.page_bytes;

	return MAX(ROUND_DOWN((size_t)sysconf(_SC_PAGESIZE), page_bytes), page_bytes);
}

/* Where a flash page lies in the main area. */
static inline uint64_t chip_offset(const struct chip *chip, uint32_t block, uint32_t page)
{
	return ((uint64_t)block * chip->info.pages_per_block + page) * chip->info.page_bytes;
}
