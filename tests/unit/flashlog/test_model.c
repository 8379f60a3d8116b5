/*
 * Random puts, gets, shares, releases and rebuilds, compared with a plain array. The seed picks the
 * chip and the settings too. FASS_TEST_SEED=N replays one run; FASS_TEST_SEEDS=N tries the first N.
 */
#include "fassd/flashlog/parts.h"
#include "fassd/pager/pool/parts.h"
#include "tests/unit/flashlog/rig.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define DEFAULT_SEEDS 48
#define MAX_PAGES 2048
#define MAX_WAITERS 12
#define GROUPS 3

enum whereabouts {
	ABSENT,
	RESIDENT,
	OUT,
	COMING_IN,
};

static struct page {
	enum whereabouts where;
	struct content content;
	handle_id handle;
} pages[MAX_PAGES];

static uint32_t page_count;
static struct page *waiters[MAX_WAITERS];
static uint32_t waiter_count;
static group_id groups[GROUPS];
static uint32_t last_content;
static uint8_t buffer[MAX_PAGE_BYTES];

static struct content new_content(void)
{
	uint32_t kind = rig_below(16);
	uint32_t page_bytes = (uint32_t)rig.config.flash.page_bytes;

	if (kind == 0)
		return (struct content){++last_content, 0};
	return (struct content){++last_content, kind < 6 ? NOISE : 1 + rig_below(page_bytes)};
}

static void arrive(struct page *page)
{
	REQUIRE(rig_matches(buffer, page->content));
	page->handle = pool_settle(rig.pool, page->handle);
	page->where = RESIDENT;
}

/* Returns whether the page must wait. */
static bool fetch(struct page *page)
{
	int status = pool_get(rig.pool, page->handle, buffer);

	if (status == -EINPROGRESS || status == -EBUSY)
		return true;
	REQUIRE(status == 0);
	arrive(page);
	return false;
}

static void wake_waiters(void)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < waiter_count; i++)
		if (waiters[i]->where == COMING_IN && fetch(waiters[i]))
			waiters[kept++] = waiters[i];
	waiter_count = kept;
}

static void page_out(struct page *page)
{
	struct pool_hint hint = {.group = groups[rig_below(GROUPS)], .warm = rig_below(4) == 0};

	if (page->where == ABSENT || rig_below(3) > 0)
		page->content = new_content();
	page->handle = rig_put_hinted(page->content, page->handle, hint);
	page->where = OUT;
}

static void page_in(struct page *page)
{
	if (waiter_count == MAX_WAITERS)
		return;
	page->where = COMING_IN;
	if (fetch(page))
		waiters[waiter_count++] = page;
}

static enum pool_hold hold_of(const struct page *page)
{
	return page->where == RESIDENT ? POOL_CACHE : POOL_NEED;
}

static void release(struct page *page)
{
	if (page->handle)
		pool_release(rig.pool, page->handle, hold_of(page));
	*page = (struct page){0};
}

static void share(const struct page *from, struct page *to)
{
	if (from == to)
		return;
	release(to);
	*to = *from;
	if (to->where == COMING_IN)
		to->where = OUT;
	if (to->handle)
		pool_share(rig.pool, to->handle, hold_of(to));
}

static void read_ahead(uint32_t first)
{
	for (uint32_t i = first; i < MIN(first + 8, page_count); i++) {
		if (pages[i].where != OUT)
			continue;
		if (pool_peek(rig.pool, pages[i].handle, buffer) == 0)
			arrive(&pages[i]);
		else
			pool_prefetch(rig.pool, pages[i].handle);
	}
}

static void change_limits(void)
{
	uint32_t group = 1 + rig_below(GROUPS - 1);

	pool_limit(rig.pool,
		   rig_below(2) * rig_below(page_count / 8) * rig.config.flash.page_bytes);
	if (rig_below(4) == 0) {
		pool_group_free(rig.pool, groups[group]);
		groups[group] = pool_group_new(rig.pool);
	}
	pool_limit_group(rig.pool, groups[group], rig_below(16) * rig.config.flash.page_bytes);
}

/* At most one flash page in a block, as parity can mend no more. */
static void damage_a_page(void)
{
	uint32_t block = rig_below(nand_info(rig.nand)->blocks);

	if (tap.blocks[block].damage_count == 0)
		tap_damage(block, rig_below(nand_info(rig.nand)->pages_per_block));
}

/* What the chip had been asked is forgotten, and so is all else but the truth. */
static void rebuild(void)
{
	struct flashlog *log = pool_log(rig.pool);
	const int64_t allowance = flashlog_allowance(log).erases;

	tap_cut();
	flashlog_dismantle(log);
	REQUIRE(flashlog_assemble(log) == 0);
	REQUIRE(flashlog_allowance(log).erases == allowance);
	/* No block is left waiting for a head that has forgotten it. */
	for (block_id id = 0; id < log->flash.blocks.count; id++) {
		const struct block *block = block_at(&log->flash.blocks, id);

		REQUIRE(block->state != BLOCK_READY &&
			(!block->parity || block->health != BLOCK_SOUND));
	}
	rig_step();
}

static void act(bool with_damage)
{
	uint32_t index = rig_below(rig_below(2) ? page_count : page_count / 4);
	struct page *page = &pages[index];
	uint32_t rng = rig_below(100);

	if (rig_below(300) == 0)
		rebuild();
	else if (rng < 3)
		release(page);
	else if (rng < 7)
		share(page, &pages[rig_below(page_count)]);
	else if (rng < 9)
		read_ahead(index);
	else if (rng < 10)
		change_limits();
	else if (rng < 11 && with_damage)
		damage_a_page();
	else if (page->where == ABSENT || page->where == RESIDENT)
		page_out(page);
	else if (page->where == OUT)
		page_in(page);
}

static void check_holds(void)
{
	static struct {
		uint16_t needs, caches;
	} holds[2 * MAX_PAGES];
	uint32_t handles = 0;

	for (uint32_t i = 0; i < page_count; i++) {
		if (!pages[i].handle)
			continue;
		REQUIRE(pages[i].handle < ARRAY_SIZE(holds));
		holds[pages[i].handle].needs += pages[i].where != RESIDENT;
		holds[pages[i].handle].caches += pages[i].where == RESIDENT;
	}
	for (uint32_t i = 0; i < page_count; i++) {
		handle_id id = pages[i].handle;

		if (holds[id].needs + holds[id].caches == 0)
			continue;

		const struct handle *handle = handle_at(&rig.pool->handles, id);

		REQUIRE(handle->needs == holds[id].needs && handle->caches == holds[id].caches);
		holds[id].needs = holds[id].caches = 0;
		handles++;
	}
	REQUIRE(handles == rig.pool->handles.count);
}

static void check(void)
{
	rig_check_invariants();
	check_holds();
	for (uint32_t i = 0; i < waiter_count; i++)
		REQUIRE(waiters[i]->where != COMING_IN || tap.waiting_count > 0);
}

enum trouble {
	NO_TROUBLE,
	FAILING_CHIP,
	SILENT_DAMAGE,
	TROUBLES,
};

static enum trouble open_by_seed(uint32_t seed)
{
	static const struct {
		const char *chip;
		uint32_t kib;
		uint32_t page_bytes;
	} layouts[] = {
		{"small", 768, 4096},	{"large", 2560, 4096}, {"large4k", 4096, 4096},
		{"small", 1024, 16384}, {"spi", 3072, 16384},  {"small", 2048, 65536},
		{"large", 4096, 65536}, {"small", 1536, 4096},
	};
	uint32_t layout = seed % ARRAY_SIZE(layouts);
	enum trouble trouble = seed % TROUBLES;
	char device[256];

	rig.config.flash.page_bytes = layouts[layout].page_bytes;
	rig.config.takes_back = seed / 24 % 2;
	rig.config.flash.compression = rig_below(3);
	rig.config.keeps_interim = seed % 5 > 0;
	rig.config.flash.encryption = rig_below(4) > 0;
	rig.config.flash.parity = trouble != NO_TROUBLE || rig_below(2);
	rig.config.limits.wear_threshold = rig_below(4);
	rig.config.limits.min_lifetime_s = seed % 2 * UINT64_C(86400);
	tap.damage_is_reported = rig_below(2);
	snprintf(device, sizeof(device), "sim,chip=%s,size=%uK,seed=%u%s", layouts[layout].chip,
		 layouts[layout].kib, seed,
		 trouble == FAILING_CHIP ? ",factory-bad=2,program-fails=0.001,erase-fails=0.02,"
					   "page-rots=0.005,bit-flips=0.002"
					 : "");
	rig_open(device);

	/* From roomy to overfull. */
	page_count = layouts[layout].kib * 1024 / layouts[layout].page_bytes;
	page_count = page_count * (60 + rig_below(140)) / 100;
	page_count = MIN(page_count, MAX_PAGES);
	return trouble;
}

static void check_everything_comes_back(void)
{
	rig_rest();
	for (uint32_t i = 0; i < page_count; i++) {
		REQUIRE(pages[i].where != COMING_IN);
		if (pages[i].where == OUT)
			REQUIRE(rig_get(pages[i].handle, pages[i].content) == 0);
		release(&pages[i]);
	}
	rig_rest();
	check();

	struct flashlog_stats stats = flashlog_stats(pool_log(rig.pool));

	REQUIRE(stats.used_bytes == 0 && stats.counts.pages_lost == 0 && pool_bytes(rig.pool) == 0);
	REQUIRE(pool_can_drain(rig.pool));
}

START_TEST(behaves_like_an_array)
{
	uint32_t seed = (uint32_t)_i;

	snprintf(rig.note, sizeof(rig.note), "; replay with FASS_TEST_SEED=%u", seed);
	rig.random = seed;
	rig.progress = wake_waiters;

	enum trouble trouble = open_by_seed(seed);
	uint32_t blocks = nand_info(rig.nand)->blocks;

	/* Until the chip has been written over, and with the chip now ahead and now behind. */
	for (uint32_t step = 0; step < 1000 || nand_counts(rig.nand).block_erases < blocks;
	     step++) {
		REQUIRE(step < 100000);
		act(trouble == SILENT_DAMAGE);
		check();
		for (uint32_t n = rig_below(step / 128 % 2 ? 16 : 2); n > 0 && rig_is_busy(); n--) {
			rig_step();
			check();
		}
		while (flashlog_state(pool_log(rig.pool)) == FLASHLOG_FULL && rig_below(8) > 0)
			release(&pages[rig_below(page_count)]);
	}
	REQUIRE(trouble != NO_TROUBLE ||
		flashlog_stats(pool_log(rig.pool)).counts.pages_repaired == 0);
	check_everything_comes_back();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("model");
	int seed = runner_number("FASS_TEST_SEED", -1);
	int end = seed < 0 ? runner_number("FASS_TEST_SEEDS", DEFAULT_SEEDS) : seed + 1;

	tcase_add_loop_test(rig_case(suite, "seeds"), behaves_like_an_array, MAX(seed, 0), end);
	return suite;
}
