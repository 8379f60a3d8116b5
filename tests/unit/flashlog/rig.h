/* A pool and its log on a simulated chip, with a simulated clock. Each test has a directory of its
 * own. */
#pragma once

#include "common/util.h"
#include "fassd/pager/pool/pool.h"
#include "tests/runner.h"
#include "tests/unit/flashlog/tap.h"

#define MAX_PAGE_BYTES 65536

/* Like ck_assert(), which makes a system call even when it holds. */
#define REQUIRE(condition)                                                                         \
	do {                                                                                       \
		if (!(condition))                                                                  \
			ck_abort_msg("%s does not hold%s", #condition, rig.note);                  \
	} while (0)

struct rig {
	struct pool_config config; /* the defaults, but no write limit */
	struct nand *nand;
	struct pool *pool;
	uint64_t clock_s;
	uint64_t random;
	void (*progress)(void);
	char log[16384];
	char note[128]; /* added to a failure's message */
};

extern struct rig rig;

TCase *rig_case(Suite *suite, const char *name);

/* Closes what is open, if anything, and opens a chip, or a chip and a log. */
void rig_open_chip(const char *device);
void rig_open(const char *device);
void rig_close(void);

/* Opens a log on the open chip, or fails to. */
int rig_try(struct error *error);

/* Whether an event loop would call pool_run() again. */
bool rig_is_busy(void);

/* Lets one chip operation happen, or all until the log comes to rest. */
void rig_step(void);
void rig_rest(void);

/* How often the log has logged these words. */
unsigned rig_logged(const char *words);

uint32_t rig_below(uint32_t limit);

/* A page that `seed` decides, and that compresses to about `noise_bytes`. With none it is one word.
 */
struct content {
	uint32_t seed;
	uint32_t noise_bytes;
};

#define NOISE MAX_PAGE_BYTES

const void *rig_page(struct content content);
bool rig_matches(const void *page, struct content content);

handle_id rig_put_hinted(struct content content, handle_id kept, struct pool_hint hint);

/* Puts a page, and lets the log come to rest. */
handle_id rig_put(struct content content);

/* Waits for the page, and fails the test if it is wrong. Returns 0 or -EIO. */
int rig_get(handle_id handle, struct content content);

enum pool_place rig_place(handle_id handle);

/* Checks everything that the parts of the log assume of each other. */
void rig_check_invariants(void);
