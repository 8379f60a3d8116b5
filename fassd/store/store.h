/*
 * The store keeps pages under slot numbers, in a compressed pool and on flash. It knows no process
 * and no socket. After store_open() no call waits for the chip, and all come from one thread.
 * Each call starts the chip work that it makes necessary.
 *
 * A slot lives while it has holders. A holder *needs* it while its page is out, and only *caches*
 * it while its page is resident, in the hope that the page will leave unchanged.
 */
#pragma once

#include "common/error.h"
#include "common/table.h"
#include "libnandio/nandio.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef uint32_t slot_id;
#define SLOT_NONE 0
#define SLOT_BITS 24

/* A slot can have this many holders of each kind. */
#define STORE_MAX_HOLDERS 8191

/* Pages are put in the name of a group, which has its own share of the pool. */
typedef uint16_t group_id;
#define GROUP_DEFAULT 0
#define STORE_MAX_GROUPS 8192

enum store_hold {
	STORE_NEED,
	STORE_CACHE,
};

enum store_compression {
	STORE_ZSTD,
	STORE_LZ4,
	STORE_UNCOMPRESSED,
};

enum store_gc {
	STORE_GC_RELOCATE,
	STORE_GC_SWAP_IN,
};

struct store_config {
	size_t page_bytes;
	enum store_compression compression;
	enum store_gc gc;
	bool parity;
	bool encryption;
	uint32_t wear_threshold; /* 0: no levelling */
	uint32_t endurance;	 /* 0: the chip's own rating, else STORE_DEFAULT_ENDURANCE */
	uint64_t min_lifetime_s; /* 0: no write limit */
	const char *trace_path;	 /* or NULL */
	bool keeps_fresh;	 /* with zstd and no trace, new pages wait in the pool as lz4 */
	bool is_read_only; /* no page will be put, so a blank chip is not given its first header */
};

#define STORE_DEFAULT_ENDURANCE 50000

/*
 * With 6 MiB of static data and 6 MiB of noise that is rewritten, on 16 MiB of flash, to a mean of
 * 310 erases. fass-bench lifetime --set wear-threshold=N makes such a comparison.
 *
 *   threshold                            off    16     32     48     64
 *   extra erases                                4.7%   2.5%   1.4%   0.7%
 *   the worst block's lead on the mean   192    7      13     20     26
 */
#define STORE_DEFAULT_WEAR_THRESHOLD 48

struct store_hooks {
	void *context;
	/*
	 * Called from store_run() when a read has finished, RAM was freed or the state changed. The
	 * slot that a read was for can be had from store_get() during this call. It may use every
	 * function here but store_run() and store_close(). May be NULL.
	 */
	void (*progress)(void *context);
	/* A clock that never steps, in seconds. NULL: CLOCK_MONOTONIC. */
	uint64_t (*now_s)(void *context);
};

struct store;

/* Refuses a chip that is too small or holds other data, with the cause and the remedy. */
int store_open(struct nand *nand, const struct store_config *config,
	       const struct store_hooks *hooks, struct store **store, struct error *error);

/* Call it before nand_close(). It waits for the operations in flight. */
void store_close(struct store *store);

/* Erases the whole chip for FASS, and keeps its erase counts. `progress` may be NULL. */
int store_format(struct nand *nand, void (*progress)(uint32_t done, uint32_t total),
		 struct error *error);

/* Applies what can change while running: wear_threshold, endurance, min_lifetime_s and gc. */
void store_reconfigure(struct store *store, const struct store_config *config);

/* Completes chip operations and starts the next. Call it when nand_fd() is readable. */
void store_run(struct store *store);

/* Whether store_run() has work now, even if the chip stays silent. Ask before each sleep. */
bool store_has_work(struct store *store);

/* Seconds after which store_run() has work even if the chip stays silent; 0 for never. */
uint32_t store_timeout_s(const struct store *store);

/* Makes sure that the next `pages` calls of store_put() find memory. Returns 0 or -ENOMEM. */
int store_reserve(struct store *store, size_t pages);

struct store_hint {
	group_id group;
	/* The page has come back quickly before. It outstays the others in the pool. */
	bool warm;
};

/*
 * Takes a page into RAM, even past the pool's limit, and returns a slot that the caller needs.
 * `kept` is the slot that the caller cached for this page, or SLOT_NONE; that hold is used up.
 */
slot_id store_put(struct store *store, const void *page, slot_id kept, struct store_hint hint);

/*
 * Fills `page` from a needed slot, checked against its digest, and changes no hold. Returns 0, or
 *   -EINPROGRESS  it is being read: ask again at the next progress();
 *   -EBUSY        too many reads are under way: likewise;
 *   -EIO          it is lost for good.
 */
int store_get(struct store *store, slot_id slot, void *page);

/* Like store_get(), but only from RAM (the pool, buffers, recent reads); else -EAGAIN. */
int store_peek(struct store *store, slot_id slot, void *page);

/* Starts reading a needed slot for a later store_peek(), behind the reads that are waited for. */
void store_prefetch(struct store *store, slot_id slot);

/*
 * The caller's page is resident again. Its need becomes a cache hold and `slot` is returned, or,
 * if the slot is not worth keeping, the hold is released and SLOT_NONE is returned.
 */
slot_id store_settle(struct store *store, slot_id slot);

void store_share(struct store *store, slot_id slot, enum store_hold hold);
void store_release(struct store *store, slot_id slot, enum store_hold hold);

enum store_place {
	STORE_NOWHERE, /* a repeated word, or bytes that were dropped or lost */
	STORE_IN_POOL,
	STORE_ON_FLASH,
};

/*
 * Where a slot's bytes are, and how many unless `bytes` is NULL. They count as in the pool until
 * they are programmed.
 */
enum store_place store_locate(const struct store *store, slot_id slot, size_t *bytes);

/* About what a slot in the pool takes once that is full, and its pages are recompressed. */
size_t store_final_bytes(const struct store *store, slot_id slot);

/*
 * The pages that the chip can always hold, however badly they compress and in whatever order they
 * are replaced, even after `failing_blocks` more blocks have gone bad.
 */
uint32_t store_capacity_pages(const struct store *store, uint32_t failing_blocks);

/* The same for a chip that is not open, from its geometry alone. */
uint32_t store_capacity_of(const struct nand_info *info, bool parity, uint32_t page_bytes,
			   uint32_t bad_blocks);

/*
 * Makes an empty store fit to be the kernel's swap device, for an array of `pages` (array.h):
 *   - It takes all its memory now, and neither allocates nor frees any later. That of the pool is
 *     lent by the caller. There is no group but the default.
 *   - It logs no change of state. The caller must watch store_state().
 * Returns 0 or -ENOMEM.
 */
int store_fix(struct store *store, uint32_t pages);

/*
 * Lets a fixed store keep the pages that wait for the chip in the first `bytes` of `memory`, which
 * never moves. store_reserve() fails while they do not leave room there. After the loan has been
 * cut, the store still uses store_lent_bytes().
 */
void store_lend_pool(struct store *store, void *memory, size_t bytes);
size_t store_lent_bytes(const struct store *store);

/* Permits erases beyond a spent allowance, until there have been that many since the start. */
void store_overdraw(struct store *store, uint64_t erases);

/* A count that stands still while the chip does. */
uint64_t store_chip_operations(const struct store *store);

struct store_allowance {
	int64_t erases;		   /* what min_lifetime_s permits now; -1 without a limit */
	uint64_t most_erases;	   /* the most that can gather */
	uint64_t overdrawn_erases; /* those that store_overdraw() has paid for */
};

/* Takes constant time. */
struct store_allowance store_allowance(const struct store *store);

/* Returns a new group without a limit, or GROUP_DEFAULT if none is left. */
group_id store_group_new(struct store *store);

/* Pages that the group leaves in the pool stay valid. */
void store_group_free(struct store *store, group_id group);

/* Pages go to flash while the pool (at first limited to 0) or a group is over its limit. */
void store_limit_pool(struct store *store, uint64_t bytes);
void store_limit_group(struct store *store, group_id group, uint64_t bytes);

/*
 * These send pages to flash by their age, whatever the limits. The second call sends those that
 * were in the pool at the latest first call, and still are.
 */
void store_mark_pool(struct store *store);
void store_expire_pool(struct store *store);

/* RAM that pages take: the pool as the kernel counts it, with those on their way to flash. */
uint64_t store_pool_bytes(const struct store *store);
uint64_t store_group_bytes(const struct store *store, group_id group);

/*
 * The part of store_pool_bytes() that will leave RAM with no further call. While it is not 0, a
 * progress() follows. It is 0 unless STORE_WRITING.
 */
uint64_t store_outbound_bytes(const struct store *store);

/*
 * Whether the pool can drain. While STORE_WRITING, a pool over its limit shrinks, and progress()
 * follows. The store logs one warning when it leaves that state, and a line when it returns.
 */
enum store_state {
	STORE_WRITING,
	STORE_FULL,
	STORE_RATIONED, /* the allowance that min_lifetime_s gives is spent */
	STORE_FAILED,	/* the chip keeps failing, or an erase is held up: it is not written */
};

enum store_state store_state(const struct store *store);

/* Counters run from store_open(). Chip operations are in nand_counts(). */
struct store_stats {
	uint64_t pages_put;
	uint64_t pages_unchanged;
	uint64_t pages_repeated;
	uint64_t pages_packed; /* the rest, which were compressed or tried */
	uint64_t packed_bytes; /* what those came to */
	uint64_t pages_recompressed;
	uint64_t pages_written;
	uint64_t pool_pages;
	uint64_t overhead_bytes; /* tables, buffers and codec contexts */

	uint64_t free_bytes;
	uint64_t used_bytes;
	uint64_t dirty_bytes;
	uint32_t bad_blocks;
	uint64_t gc_copied_bytes;
	uint64_t program_failures;
	uint64_t erase_failures;
	uint64_t reads_corrected;
	uint64_t pages_repaired;
	uint64_t pages_lost;
};

/* Takes constant time. */
struct store_stats store_stats(const struct store *store);

struct store_wear {
	uint32_t endurance;
	uint32_t erase_min;
	uint32_t erase_max;
	double erase_mean;
	double life_used_percent;
	double years_left; /* at the rate so far; negative while there is none */
	double hours_in_service;
	int64_t allowance_erases;    /* what min_lifetime_s permits now; -1 without a limit */
	double allowed_erases_per_s; /* the rate at which that grows */
};

/* Looks at every block. */
struct store_wear store_wear(const struct store *store);

enum store_block_state {
	STORE_BLOCK_FREE,
	STORE_BLOCK_OPEN,
	STORE_BLOCK_USED,
	STORE_BLOCK_DIRTY,
	STORE_BLOCK_BAD,
};

struct store_block {
	enum store_block_state state;
	uint32_t erases;
	uint32_t used_bytes;
};

struct store_block store_block(const struct store *store, uint32_t block);
