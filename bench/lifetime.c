/*
 * fass-bench lifetime: the paper's figure 7. One trace is played over and over beside cold data
 * that never changes, with wear levelling and without.
 */
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/harness/plot.h"
#include "bench/profile.h"
#include "bench/replay/content.h"
#include "bench/replay/replay.h"
#include "bench/tables.h"
#include "common/util.h"

#include <math.h>

#define DEVICE "sim,size=8M"
#define COLD_BYTES (3 * MIB)
#define PROGRAM "hog 2 20000"
#define BUDGET "1M"

/* Enough for a mean erase count of some twenty times the threshold of levelling. */
#define PAGED_OUT_GIB 10.0
#define QUICK_PAGED_OUT_GIB 0.03

/* Years of life are for this much paging. */
#define GIB_A_DAY 1.0

static const struct profile {
	const char *name;
	const char *curve_off, *curve_on;
} profiles[] = {
	{"paper", "paper profile, no levelling", "paper profile"},
	{"default", "default profile, no levelling", "default profile"},
};

static const struct column columns[] = {
	{"case", "Profile", CELL_TEXT},
	{"levelling", "Levelling", CELL_TEXT},
	{"erase_max", "Highest erase count", CELL_COUNT},
	{"unevenness", "Over the mean", CELL_CHANGE},
	{"years", "Years", CELL_NUMBER},
	{"more_life", "Life", CELL_CHANGE},
	{"more_erases", "Erases", CELL_CHANGE},
	{"more_programs", "Programs", CELL_CHANGE},
	{0},
};

/* The seeds are far from those of the replay. */
static struct content cold_content(size_t index, size_t page_bytes)
{
	return (struct content){(UINT64_C(1) << 40) + index, page_bytes};
}

static handle_id *put_cold_data(const struct rig *rig, size_t page_bytes)
{
	handle_id *handles = allocate(COLD_BYTES / page_bytes, sizeof(*handles));
	AUTO_FREE void *page = allocate(1, page_bytes);

	for (size_t i = 0; i < COLD_BYTES / page_bytes; i++) {
		content_fill(cold_content(i, page_bytes), page, page_bytes);
		handles[i] = rig_put(rig, page, HANDLE_NONE, false);
		rig_drain(rig);
	}
	return handles;
}

static void check_cold_data(const struct rig *rig, const handle_id *handles, size_t page_bytes)
{
	AUTO_FREE void *page = allocate(1, page_bytes);

	for (size_t i = 0; i < COLD_BYTES / page_bytes; i++) {
		rig_get(rig, handles[i], page);
		if (!content_matches(cold_content(i, page_bytes), page, page_bytes))
			fatal("the pool returned a wrong cold page");
	}
}

static json_t *wear_chip(const struct pool_config *config, const struct recording *recording,
			 double gib, struct curve *curve)
{
	double pass_gib = (double)(recording->puts * recording->page_bytes) / (double)GIB;
	size_t passes = (size_t)ceil(gib / pass_gib);
	struct rig rig = rig_open(DEVICE, config);
	AUTO_FREE handle_id *cold = put_cold_data(&rig, recording->page_bytes);

	curve->points = 1;
	for (size_t pass = 1; pass <= passes; pass++) {
		replay(&rig, recording, pass == 1 ? REPLAY_EXACT : REPLAY_WRITES);
		if (pass * (CURVE_POINTS - 1) / passes >= curve->points) {
			curve->x[curve->points] = (double)pass * pass_gib;
			curve->y[curve->points++] = flashlog_wear(pool_log(rig.pool)).erase_max;
		}
		if (pass * 4 / passes > (pass - 1) * 4 / passes)
			progress("%s: %zu of %zu passes", curve->label, pass, passes);
	}
	check_cold_data(&rig, cold, recording->page_bytes);

	struct flashlog_wear wear = flashlog_wear(pool_log(rig.pool));
	struct nand_counts counts = rig_counts(&rig);
	double life_gib = (double)passes * pass_gib * wear.endurance / wear.erase_max;
	json_t *row = json_pack("{ss}", "levelling", config->limits.wear_threshold ? "on" : "off");

	row_set(row, "erase_max", wear.erase_max);
	row_set(row, "erase_mean", wear.erase_mean);
	row_set(row, "unevenness", wear.erase_max / wear.erase_mean - 1);
	row_set(row, "years", life_gib / GIB_A_DAY / 365.25);
	row_set(row, "block_erases", (double)counts.block_erases);
	row_set(row, "page_programs", (double)counts.page_programs);
	rig_close(&rig);
	return row;
}

static double growth(const json_t *on, const json_t *off, const char *key)
{
	return row_get(on, key) / row_get(off, key) - 1;
}

static void compare(json_t *on, const json_t *off)
{
	row_set(on, "more_life", growth(on, off, "years"));
	row_set(on, "more_erases", growth(on, off, "block_erases"));
	row_set(on, "more_programs", growth(on, off, "page_programs"));
}

void bench_lifetime(struct bench *bench)
{
	json_t *rows = report_table(&bench->report, "lifetime", columns);
	double gib = bench->quick ? QUICK_PAGED_OUT_GIB : PAGED_OUT_GIB;
	struct curve curves[2 * ARRAY_SIZE(profiles)];
	struct recording recording = {0};
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(profiles); i++) {
		const struct profile *profile = &profiles[i];

		if (!bench_selects(bench, profile->name))
			continue;
		/* Nothing in it compresses, so it stands for both profiles. */
		if (!recording.count)
			recording = profile_record(bench, "paper", BUDGET, PROGRAM);

		struct pool_config config = profile_pool_config(bench, profile->name);

		/* Weeks of paging pass in a minute here, which a write limit would not allow. */
		config.limits.min_lifetime_s = 0;
		curves[count] = (struct curve){.label = profile->curve_on};

		json_t *on = wear_chip(&config, &recording, gib, &curves[count++]);

		config.limits.wear_threshold = 0;
		curves[count] = (struct curve){.label = profile->curve_off, .dashed = true};

		json_t *off = wear_chip(&config, &recording, gib, &curves[count++]);

		compare(on, off);
		json_object_set_new(off, "case", json_string(profile->name));
		json_object_set_new(on, "case", json_string(profile->name));
		json_array_append_new(rows, off);
		json_array_append_new(rows, on);
	}
	if (bench->directory && count) {
		AUTO_FREE char *path = text_new("%s/lifetime.svg", bench->directory);

		plot_curves(path, "Highest erase count of any block", "GiB paged out", curves,
			    count);
	}
	recording_free(&recording);
}
