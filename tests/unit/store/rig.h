/* A store on a simulated chip, with a simulated clock. Each test has a directory of its own. */
#pragma once

#include "common/util.h"
#include "fassd/store/store.h"
#include "tests/runner.h"
#include "tests/unit/store/tap.h"

#define MAX_PAGE_BYTES 65536

/* Like ck_assert(), which makes a system call even when it holds. */
#define REQUIRE(condition)                                                                         \
	do {                                                                                       \
		if (!(condition))                                                                  \
			ck_abort_msg("%s does not hold%s", #condition, rig.note);                  \
	} while (0)

struct rig {
	struct store_config config; /* the defaults, but no write limit */
	struct nand *nand;
	struct store *store;
	uint64_t clock_s;
	uint64_t random;
	void (*progress)(void);
	char log[16384];
	char note[128]; /* added to a failure's message */
};

extern struct rig rig;

TCase *rig_case(Suite *suite, const char *name);

/* Closes what is open, if anything, and opens a chip, or a chip and a store. */
void rig_open_chip(const char *device);
void rig_open(const char *device);
void rig_close(void);

/* Opens a store on the open chip, or fails to. */
int rig_try(struct error *error);

/* Whether an event loop would call store_run() again. */
bool rig_is_busy(void);

/* Lets one chip operation happen, or all until the store comes to rest. */
void rig_step(void);
void rig_rest(void);

/* How often the store has logged these words. */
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

slot_id rig_put_hinted(struct content content, slot_id kept, struct store_hint hint);

/* Puts a page, and lets the store come to rest. */
slot_id rig_put(struct content content);

/* Waits for the page, and fails the test if it is wrong. Returns 0 or -EIO. */
int rig_get(slot_id slot, struct content content);

enum store_place rig_place(slot_id slot);

/* Checks everything that the parts of the store assume of each other. */
void rig_check_invariants(void);
