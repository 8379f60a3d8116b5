/*
 * The pool keeps the pager's pages, compressed, for as long as it has room, and then passes them
 * to the flash log. A page has one handle in either place. No call waits for the chip, and each
 * starts the chip work that it makes necessary.
 *
 * A handle lives while it has holders. A holder *needs* it while its page is out, and only *caches*
 * it while its page is resident, in the hope that the page will leave unchanged.
 */
#pragma once

#include "fassd/flashlog/report.h"

typedef uint32_t handle_id;
#define HANDLE_NONE 0
#define HANDLE_BITS 24

/* A handle can have this many holders of each kind. */
#define POOL_MAX_HOLDERS 8191

/* Pages are put in the name of a group, which has its own share of the pool. */
typedef uint16_t group_id;
#define GROUP_DEFAULT 0
#define POOL_MAX_GROUPS 8192

enum pool_hold {
	POOL_NEED,
	POOL_CACHE,
};

struct pool_config {
	struct flashlog_config flash;
	struct flashlog_limits limits;
	bool takes_back;	/* the collector's pages return to the pool, and are not copied */
	bool keeps_interim;	/* with zstd and no trace, new pages wait as lz4; see records.h */
	const char *trace_path; /* or NULL */
	size_t most_bytes;	/* With a vault, which is `flash`'s, the pool holds no more. */
};

struct pool_hooks {
	void *context;
	/*
	 * Called from flashlog_run() when a read has ended, RAM was freed or the log's state has
	 * changed. It may use every function here but pool_close(). May be NULL.
	 */
	void (*progress)(void *context);
	uint64_t (*now_s)(void); /* as for the log */
};

struct pool;

/* These open and close its log too, which the caller runs. */
int pool_open(struct nand *nand, const struct pool_config *config, const struct pool_hooks *hooks,
	      struct pool **pool, struct error *error);
void pool_close(struct pool *pool);
struct flashlog *pool_log(const struct pool *pool);

/* What a pool and its log take of a vault. The log's keys come first. */
size_t pool_vault_bytes(const struct nand_info *info, const struct pool_config *config);

/*
 * A vault has the pages but not their holders. So after pool_open(), tell of each hold, and then
 * have the pages found. Those that nobody holds are dropped. Both return 0, -ENOMEM or -EUCLEAN.
 */
int pool_inherit(struct pool *pool, handle_id id, enum pool_hold hold, group_id group);
int pool_rebuild(struct pool *pool);

/* Once the limits are set again: starts the chip work that was under way or due. */
void pool_resume(struct pool *pool);

/* Applies `limits` and `takes_back`. */
void pool_reconfigure(struct pool *pool, const struct pool_config *config);

/* Makes sure that the next `pages` calls of pool_put() find memory. Returns 0 or -ENOMEM. */
int pool_reserve(struct pool *pool, size_t pages);

struct pool_hint {
	group_id group;
	/* The page has come back quickly before. It outstays the others in the pool. */
	bool warm;
};

/*
 * Takes a page into RAM, even past the pool's limit, and returns a handle that the caller needs.
 * `kept` is the handle that the caller cached for this page, or HANDLE_NONE; that hold is used up.
 */
handle_id pool_put(struct pool *pool, const void *page, handle_id kept, struct pool_hint hint);

/* For a needed handle, as the log's calls of these names. They change no hold. */
int pool_get(struct pool *pool, handle_id id, void *page);
int pool_peek(struct pool *pool, handle_id id, void *page);
void pool_prefetch(struct pool *pool, handle_id id);

/*
 * The caller's page is resident again. Its need becomes a cache hold and `id` is returned, or, if
 * the handle is not worth keeping, the hold is released and HANDLE_NONE is returned.
 */
handle_id pool_settle(struct pool *pool, handle_id id);

void pool_share(struct pool *pool, handle_id id, enum pool_hold hold);
void pool_release(struct pool *pool, handle_id id, enum pool_hold hold);

enum pool_place {
	POOL_NOWHERE, /* a repeated word, or bytes that were dropped or lost */
	POOL_IN_RAM,
	POOL_ON_FLASH,
};

/* Where a page's bytes are, and how many unless `bytes` is NULL. */
enum pool_place pool_locate(const struct pool *pool, handle_id id, size_t *bytes);

/* About what a page in RAM takes once the pool is full, and its pages are recompressed. */
size_t pool_final_bytes(const struct pool *pool, handle_id id);

/* Returns a new group without a limit, or GROUP_DEFAULT if none is left. */
group_id pool_group_new(struct pool *pool);

/* Pages that the group leaves in the pool stay valid. */
void pool_group_free(struct pool *pool, group_id group);

/* Pages go to flash while the pool (at first limited to 0) or a group is over its limit. */
void pool_limit(struct pool *pool, uint64_t bytes);
void pool_limit_group(struct pool *pool, group_id group, uint64_t bytes);

/*
 * These send pages to flash by their age, whatever the limits. The second call sends those that
 * were in the pool at the latest first call, and still are.
 */
void pool_mark(struct pool *pool);
void pool_expire(struct pool *pool);

/* The RAM that pages take, as the kernel counts it. */
uint64_t pool_bytes(const struct pool *pool);
uint64_t pool_group_bytes(const struct pool *pool, group_id group);

/* Whether the log takes pages. The pool logs one warning when that ends, and a line after it. */
bool pool_can_drain(const struct pool *pool);

/* What is left of the erases that min-lifetime lets gather. */
unsigned pool_allowance_percent(const struct pool *pool);

/*
 * The part of pool_bytes() that will leave RAM with no further call. While it is not 0, a
 * progress() follows. It is 0 unless the pool can drain.
 */
uint64_t pool_outbound_bytes(const struct pool *pool);

struct pool_stats {
	struct page_counts counts;
	uint64_t pages_recompressed;
	uint64_t pages_lost; /* in RAM */
	uint64_t pages;
	uint64_t overhead_bytes;
};

/* Takes constant time. */
struct pool_stats pool_stats(const struct pool *pool);
