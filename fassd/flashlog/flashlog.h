/*
 * The flash log keeps packed pages on NAND: put one, get it, release it. docs/log.md says how.
 *
 * It promises:
 *   - A page that was put comes back exactly, or with -EIO if the flash is damaged beyond repair.
 *   - Its bytes stay in RAM until the chip has reported them programmed, and reach it encrypted.
 *   - Erases are spread over the blocks, and stay within the limits.
 *   - Data that is not FASS's is never erased. Only the erase counts outlive flashlog_close().
 *
 * All calls come from one thread. Between opening and closing none waits for the chip, and only
 * flashlog_reserve() allocates.
 */
#pragma once

#include "common/error.h"
#include "fassd/base/vault.h"
#include "fassd/codec/codec.h"
#include "libnandio/nandio.h"

/* A slot is one stored page. */
typedef uint32_t slot_id;
#define SLOT_NONE 0

/* It is fixed once the log is open. */
struct flashlog_config {
	uint32_t page_bytes;
	enum compression compression;
	bool parity;
	bool encryption;
	bool ignores_age;  /* old pages are no likelier to last, so the emptiest block is collected
			    */
	bool keeps_memory; /* no part of the slot table goes back to the kernel */
	bool is_read_only; /* no page will be put, so a blank chip is not given its first header */

	/* With a vault, the log outlives the process. It then has a fixed number of slots. */
	struct vault *vault;
	uint32_t most_slots;
};

/* How the chip may be worn. An operator can change these at any time. */
struct flashlog_limits {
	uint32_t wear_threshold; /* 0: no levelling */
	uint32_t endurance;	 /* 0: the chip's own rating, else FLASHLOG_DEFAULT_ENDURANCE */
	uint64_t min_lifetime_s; /* 0: no write limit */
};

#define FLASHLOG_DEFAULT_ENDURANCE 50000

/*
 * With 6 MiB of static data and 6 MiB of noise that is rewritten, on 16 MiB of flash, to a mean of
 * 310 erases. fass-bench lifetime --set wear-threshold=N makes such a comparison.
 *
 *   threshold                            off    16     32     48     64
 *   extra erases                                4.7%   2.5%   1.4%   0.7%
 *   the worst block's lead on the mean   192    7      13     20     26
 */
#define FLASHLOG_DEFAULT_WEAR_THRESHOLD 48

/* A put, get or release calls none of these but the clock. No hook may call flashlog_run(). */
struct flashlog_hooks {
	void *context;
	/* There may be room: put the pages that are waiting. It must not call flashlog_submit(). */
	void (*feed)(void *context);
	/*
	 * From flashlog_run(): a read has ended, a program has, or the state has changed. The page
	 * that a read was for can be had from flashlog_get() during this call.
	 */
	void (*progress)(void *context);
	/*
	 * The collector offers a page back before it copies it. `is_needed` says that it has no
	 * block to copy it to. If the first call says yes, the second gets the page, and its slot
	 * is released. Neither may call the log.
	 */
	bool (*can_take_back)(void *context, bool is_needed);
	void (*take_back)(void *context, uint32_t owner, struct packed page);
	/* Work of the caller's own, for flashlog_has_work() and each flashlog_run(). May be NULL.
	 */
	bool (*has_work)(void *context);
	void (*work)(void *context);
	/* A clock that never steps, in seconds. NULL: CLOCK_MONOTONIC. */
	uint64_t (*now_s)(void);
};

struct flashlog;

/*
 * Refuses a chip that is too small or holds other data, with the cause and the remedy. With an
 * inherited vault it takes over the log that is there, or returns -EUCLEAN if that is broken.
 */
int flashlog_open(struct nand *nand, const struct flashlog_config *config,
		  struct flashlog_limits limits, const struct flashlog_hooks *hooks,
		  struct flashlog **log, struct error *error);

/* What a log takes of a vault, at most. */
size_t flashlog_vault_bytes(const struct nand_info *info, uint32_t page_bytes, uint32_t most_slots);

/*
 * For a log that has just been taken over, while its predecessor's last call may still reach the
 * chip: between these two it only reads.
 */
void flashlog_pause(struct flashlog *log);
void flashlog_resume(struct flashlog *log);

/* Call it before nand_close(). It waits for the operations in flight, and takes NULL. */
void flashlog_close(struct flashlog *log);

/* Erases the whole chip for FASS, and keeps its erase counts. `progress` may be NULL. */
int flashlog_format(struct nand *nand, void (*progress)(uint32_t done, uint32_t total),
		    struct error *error);

/* Pages must be packed by this codec, with which the log checks them. */
struct codec *flashlog_codec(struct flashlog *log);

/* Makes room in the table for that many slots in all. Returns 0 or -ENOMEM. */
int flashlog_reserve(struct flashlog *log, uint64_t slots);

/* Whether a put would fit now. If not, and while FLASHLOG_WRITING, a feed() follows. */
bool flashlog_has_room(const struct flashlog *log, bool is_warm);

/*
 * Copies a page, for which there must be room unless it has no length. Warm pages, which are
 * expected to die soon, get blocks of their own. `owner` has ROSTER_BITS, and is for take_back().
 */
slot_id flashlog_put(struct flashlog *log, struct packed page, uint32_t owner, bool is_warm);

/*
 * Fills `page` from a slot that is not expendable. Returns 0, or
 *   -EINPROGRESS  it is being read: ask again at the next progress();
 *   -EBUSY        too many reads are under way: likewise;
 *   -EIO          it is lost for good.
 */
int flashlog_get(struct flashlog *log, slot_id id, void *page);

/* Like flashlog_get(), but only from RAM; else -EAGAIN. A prefetch brings a page there. */
int flashlog_peek(struct flashlog *log, slot_id id, void *page);
void flashlog_prefetch(struct flashlog *log, slot_id id);

void flashlog_release(struct flashlog *log, slot_id id);

/* An expendable slot is never worth a copy. If its block is collected, it is dropped. */
void flashlog_set_expendable(struct flashlog *log, slot_id id, bool is_expendable);

/*
 *   put ─▶ HEAD ◀─▶ FLASH ─▶ LOST        A slot keeps its number and its digest in
 *    │                └────▶ DROPPED     every place, until it is released.
 *    └───▶ EMPTY
 */
enum slot_place {
	SLOT_UNUSED,
	SLOT_EMPTY, /* the page has no length */
	SLOT_HEAD,  /* in RAM, on its way to flash */
	SLOT_FLASH,
	SLOT_DROPPED,
	SLOT_LOST,
};

struct slot_facts {
	enum slot_place place;
	uint32_t length; /* 0 unless HEAD or FLASH */
	struct digest digest;
	uint32_t owner;
};

struct slot_facts flashlog_slot(const struct flashlog *log, slot_id id);

/* The lowest slot above `id`, or SLOT_NONE. */
slot_id flashlog_next(const struct flashlog *log, slot_id id);

/* Starts the work that has become possible. Call it after puts, prefetches and new limits. */
void flashlog_submit(struct flashlog *log);

/* Completes chip operations, and starts the next. Call it when nand_fd() is readable. */
void flashlog_run(struct flashlog *log);

/* Before each sleep: whether a run is due now, and else after how many seconds; 0 for never. */
bool flashlog_has_work(const struct flashlog *log);
uint32_t flashlog_timeout_s(const struct flashlog *log);

enum flashlog_state {
	FLASHLOG_WRITING,
	FLASHLOG_FULL,
	FLASHLOG_RATIONED, /* the allowance that min_lifetime_s gives is spent */
	FLASHLOG_FAILED,   /* the chip keeps failing, or an erase is held up: it is not written */
};

enum flashlog_state flashlog_state(const struct flashlog *log);

/* The negative errno value for which the chip has been given up, or 0. */
int flashlog_failure(const struct flashlog *log);

void flashlog_limit(struct flashlog *log, struct flashlog_limits limits);

/* Permits erases beyond a spent allowance, until there have been that many since the start. */
void flashlog_overdraw(struct flashlog *log, uint64_t erases);

/* Returns the first of the log's invariants that does not hold, or NULL. Looks at everything. */
const char *flashlog_check(const struct flashlog *log);
