/*
 * One asynchronous interface to NAND: an MTD partition, a UBI volume or a simulated chip in a file.
 * It decides nothing about blocks. Operations reach the chip in the order in which they were
 * submitted, except that a read may pass the erasing or marking of another block. All calls come
 * from one thread. Failures are negative errno values.
 *
 * After a transient error, a read, an erase or a bad-block call is tried again a few times. A
 * program never is: it may have left a flash page half programmed, so its block must be erased
 * before it is programmed again.
 */
#pragma once

#include "common/error.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>

struct nand;

struct nand_info {
	char device[128]; /* for messages and remedies: "/dev/mtd3", "sim:chip.img" */
	char name[128];	  /* the partition's or volume's name, or the simulated chip's type */
	const char *noun; /* for messages: "partition" or "volume" */
	uint32_t page_bytes;
	uint32_t pages_per_block;
	uint32_t blocks;
	uint32_t endurance; /* rated erase cycles; 0 if the chip does not say */
	bool is_mlc;
	bool is_simulated;
	bool is_new; /* nand_open() has just made this simulated chip, so it is blank */

	/* What the device does by itself, so that its user must not. */
	bool levels_wear;
	bool retires_blocks; /* none is bad or can be marked; one that fails is sound once erased */

	/* A read that ECC fails delivers zeros. Nobody else can read those bytes either. */
	bool withholds_damage;
};

/* The wear of a whole chip of which the device is a part, and whose blocks it uses in turn. */
struct nand_wear {
	uint32_t blocks; /* 0 if the device does not know: its user must count its own erases */
	uint32_t bad_blocks;
	uint32_t spare_blocks; /* those that can still replace bad ones */
	uint32_t erase_max;
};

static inline uint64_t nand_block_bytes(const struct nand_info *info)
{
	return (uint64_t)info->page_bytes * info->pages_per_block;
}

enum nand_kind {
	NAND_READ,
	NAND_PROGRAM,
	NAND_ERASE,
	NAND_MARK_BAD, /* destroys the block's contents */
};

/* The worst that error correction met in a read. Only a digest proves the bytes right. */
enum nand_ecc {
	NAND_ECC_CLEAN,
	NAND_ECC_CORRECTED,
	NAND_ECC_WORN,	 /* corrected, with flips at the chip's threshold: rewrite the block */
	NAND_ECC_FAILED, /* the bytes are delivered all the same, unless `withholds_damage` */
};

/* Whether an error comes from the controller or the kernel, and may be gone a moment later. */
static inline bool nand_is_transient(int status)
{
	return status == -ETIMEDOUT || status == -ETIME || status == -ENOMEM ||
	       status == -ENOBUFS || status == -EINTR || status == -EAGAIN || status == -EBUSY;
}

/* Belongs to the caller, who leaves it and its data alone from nand_submit() until `done`. */
struct nand_op {
	enum nand_kind kind;
	uint32_t block;
	uint32_t page;	/* read, program: the first flash page within the block */
	uint32_t pages; /* read, program: how many, all within the block */
	void *data;
	void (*done)(struct nand_op *op); /* may submit more, but not wait; may be NULL */

	int status; /* 0; -EIO if the chip failed; -EINVAL for an illegal use; or the driver's */
	enum nand_ecc ecc;

	/* libnandio's own */
	struct nand_op *next;
	uint64_t submitted_ns;
};

/* Chip operations since nand_open(), failed ones included. */
struct nand_counts {
	uint64_t page_reads;
	uint64_t page_programs;
	uint64_t block_erases;
	uint64_t transient_errors;
	uint64_t illegal_uses; /* simulated chip only */
	uint64_t busy_us;      /* simulated chip only: the datasheet time of all the above */
};

/* Checks the spelling of a device and its options. Touches nothing. */
int nand_check_device(const char *device, struct error *error);

/*
 * Opens "/dev/mtdN", "mtd:NAME", "/dev/ubiX_Y", "ubi[X]:NAME" or "sim[:FILE][,OPTION=VALUE]..." for
 * this process alone. Refuses what is not NAND, is read-only or is in use; -EWOULDBLOCK means by
 * another program.
 */
int nand_open(const char *device, struct nand **nand, struct error *error);

#define NAND_MAX_FDS 6

/* With its descriptors, this is all that another process needs to go on using an open device. */
struct nand_papers {
	uint32_t kind;
	uint32_t flip_threshold;
	struct nand_info info; /* without its noun */
	struct nand_counts counts;
};

/* The descriptors stay the device's. Those that it does not need are -1. */
void nand_describe(const struct nand *nand, struct nand_papers *papers, int fds[NAND_MAX_FDS]);

/*
 * Like nand_open(), but it takes the descriptors over and opens no file. `device` is as it was
 * given at first. Without `with_ring`, it is as after nand_avoid_io_uring().
 */
int nand_adopt(const char *device, const struct nand_papers *papers, const int fds[NAND_MAX_FDS],
	       bool with_ring, struct nand **nand, struct error *error);

/* Lets operations in flight finish, without calling `done`. */
void nand_close(struct nand *nand);

/*
 * io_uring allocates requests and starts threads as it goes, which a swap device must not. After
 * this call, made while nothing is in flight, only the threads that nand_open() started are used.
 */
void nand_avoid_io_uring(struct nand *nand);

const struct nand_info *nand_info(const struct nand *nand);
struct nand_counts nand_counts(const struct nand *nand);

/* As it was at the latest program, erase or nand_update_wear(). It makes no system call. */
struct nand_wear nand_wear(const struct nand *nand);

/* Others wear the chip too, so this asks the kernel again. Any thread may call it. */
void nand_update_wear(const struct nand *nand);

/* Returns 1, 0 or an error. It may wait for the chip, so it is for start-up. */
int nand_is_bad(struct nand *nand, uint32_t block);

/* Never waits and never fails: `done` is called later, from nand_complete(). */
void nand_submit(struct nand *nand, struct nand_op *op);

/* Whether no operation is in flight. */
bool nand_is_idle(const struct nand *nand);

/* Readable while nand_complete() has something to do. */
int nand_fd(const struct nand *nand);

/* Calls `done` for finished operations and returns their number. Never waits. */
unsigned nand_complete(struct nand *nand);

/* Waits for one operation or more and completes them. Returns 0 at once if none is in flight. */
unsigned nand_wait(struct nand *nand);

/* Submits `op`, ignoring its `done`, waits for it and returns its status. */
int nand_run(struct nand *nand, struct nand_op *op);
