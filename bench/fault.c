/*
 * fass-bench fault: where the microseconds of a random page-in go. The whole is measured on one
 * core, where nothing overlaps, and each part by itself in the same round.
 */
#include "bench/harness/clock.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/profile.h"
#include "bench/replay/rig.h"
#include "bench/speed/cases.h"
#include "bench/speed/floor.h"
#include "bench/speed/rounds.h"
#include "bench/tables.h"
#include "bench/workloads/heap_page.h"
#include "common/util.h"

#include <math.h>
#include <string.h>

#define PAGES 8192
#define PUTS_AT_ONCE 16

enum part {
	ROUND_TRIP,
	GET,
	TAKE_OUT,
	PUT,
	REST,
	WHOLE,
	PARTS
};

static const char *const part_titles[PARTS] = {
	[ROUND_TRIP] = "The floor: fault, two switches, copy in",
	[GET] = "Getting the page: read, decrypt, decompress, check",
	[TAKE_OUT] = "Taking another page out: move, copy, free",
	[PUT] = "Storing that: digest, compress, encrypt, program",
	[REST] = "The rest: pager, agent's wake-ups, cold caches",
	[WHOLE] = "**A page-in with its eviction**",
};

static const char *const sources[] = {"pool", "flash"};

static const struct column columns[] = {
	{"part", "Part", CELL_TEXT},
	{"pool_percent", "From the pool, %", CELL_COUNT},
	{"flash_percent", "From flash, %", CELL_COUNT},
	{0},
};

static void time_pool(const struct bench *bench, bool from_flash, double us[PARTS])
{
	struct pool_config config = profile_pool_config(bench, "default");

	config.keeps_interim = true;

	struct rig rig = rig_open("sim,size=32M", &config);
	size_t words = config.flash.page_bytes / sizeof(uint64_t);
	AUTO_FREE uint64_t *pages = allocate(PAGES, config.flash.page_bytes);
	AUTO_FREE handle_id *handles = allocate(PAGES, sizeof(*handles));
	uint64_t state = 1;

	heap_page_fill(pages, PAGES * words, &state);
	pool_limit(rig.pool, from_flash ? 0 : GIB);

	double start = now_s();

	for (size_t i = 0; i < PAGES; i++) {
		handles[i] = rig_put(&rig, pages + i * words, HANDLE_NONE, false);
		if ((i + 1) % PUTS_AT_ONCE == 0)
			rig_drain(&rig);
	}
	us[PUT] = (now_s() - start) * 1e6 / PAGES;

	start = now_s();
	/* An odd stride visits every handle once, and never a neighbour of the last. */
	for (size_t i = 0; i < PAGES; i++)
		rig_get(&rig, handles[i * 2999 % PAGES], pages);
	us[GET] = (now_s() - start) * 1e6 / PAGES;
	rig_close(&rig);
}

static void time_round(const struct bench *bench, const char *source, double us[PARTS])
{
	AUTO_FREE char *name = text_new("one-core/random/%s", source);
	const struct speed_case *test = speed_cases;
	struct figure figures[MAX_FIGURES];

	while (strcmp(test->name, name) != 0)
		test++;
	test->measure(bench, test, figures);
	us[WHOLE] = figures[0].value;
	us[ROUND_TRIP] = figures[0].reference;
	us[TAKE_OUT] = floor_take_out_us(PAGES);
	time_pool(bench, test->from_flash, us);
}

static void measure(struct bench *bench, const char *source, json_t *rows)
{
	unsigned count = bench->quick ? 1 : ROUNDS;
	double rounds[ROUNDS][PARTS] = {0}, us[PARTS];
	AUTO_FREE char *share_key = text_new("%s_percent", source);

	progress("page-ins from %s", source);
	for (unsigned round = 0; round < count; round++)
		time_round(bench, source, rounds[round]);
	for (enum part part = 0; part < PARTS; part++) {
		double values[ROUNDS];

		for (unsigned round = 0; round < count; round++)
			values[round] = rounds[round][part];
		us[part] = rounds_median(values, count);
	}
	/* Where the kernel cannot move pages, taking them out is left in the rest. */
	us[REST] = us[WHOLE] - us[ROUND_TRIP] - us[GET] - us[PUT] - fmax(us[TAKE_OUT], 0);
	for (enum part part = 0; part < PARTS; part++) {
		row_set(json_array_get(rows, part), source, us[part]);
		row_set(json_array_get(rows, part), share_key, 100 * us[part] / us[WHOLE]);
	}
	bench->failed |= isnan(us[WHOLE]);
}

void bench_fault(struct bench *bench)
{
	json_t *rows = report_table(&bench->report, "fault", columns);

	for (enum part part = 0; part < PARTS; part++)
		json_array_append_new(rows, json_pack("{ss}", "part", part_titles[part]));
	rounds_on_one_core(true);
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		if (bench_selects(bench, sources[i]))
			measure(bench, sources[i], rows);
	rounds_on_one_core(false);
}
