/*
 * fass-bench paper: the paper's experiment. Each program is recorded under each profile in the same
 * budget. The baselines replay the recording without a pool, in which all of that RAM holds pages.
 */
#include "bench/baseline/swapper.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/profile.h"
#include "bench/replay/replay.h"
#include "bench/tables.h"
#include "common/util.h"

#include <inttypes.h>

#define CHIP_BYTES (32 * MIB)

static const struct program {
	const char *name;
	const char *script;
	unsigned length, quick_length; /* the script's last argument */
	const char *budget;
} programs[] = {
	{"browser", "browser.py 20", 1500, 50, "8M"},
	{"crowded", "browser.py 30", 1500, 50, "8M"},
	{"compile", "jukebox.py", 25, 1, "16M"},
};

/* The first is the paper's. */
static const char *const chips[] = {"small", "large"};

enum system {
	LOG_BLOCK_2_4,
	LOG_BLOCK,
	PAGE_MAPPED,
	PAGE_MAPPED_TRIM,
	FASS_PAPER,
	FASS_DEFAULT,
	SYSTEMS,
};

static const struct {
	const char *title;
	layer_maker *make_layer;
	const char *profile;
} systems[SYSTEMS] = {
	[LOG_BLOCK_2_4] = {"log-block, 2.4 rules", log_block_layer, NULL},
	[LOG_BLOCK] = {"log-block", log_block_layer, NULL},
	[PAGE_MAPPED] = {"page-mapped", page_mapped_layer, NULL},
	[PAGE_MAPPED_TRIM] = {"page-mapped with TRIM", page_mapped_layer_with_trim, NULL},
	[FASS_PAPER] = {"FASS, paper", NULL, "paper"},
	[FASS_DEFAULT] = {"FASS, default", NULL, "default"},
};

#define OPERATIONS 3
static const char *const operations[OPERATIONS] = {"page_reads", "page_programs", "block_erases"};

static const struct column count_columns[] = {
	{"case", "Trace and chip", CELL_TEXT},
	{"system", "System", CELL_TEXT},
	{"tuning", "Best settings", CELL_TEXT},
	{"pages_out", "Pages out", CELL_COUNT},
	{"page_reads", "Reads", CELL_COUNT},
	{"page_programs", "Programs", CELL_COUNT},
	{"block_erases", "Erases", CELL_COUNT},
	{"busy_s", "Chip busy, s", CELL_NUMBER},
	{0},
};

/* Each of the last three cells has the change in reads, programs and erases. */
static const struct column summary_columns[] = {
	{"case", "Trace and chip", CELL_TEXT},
	{"paper_against_log_block", "`paper` profile, against log-block", CELL_TEXT},
	{"default_against_log_block", "`default` profile, against log-block", CELL_TEXT},
	{"default_against_trim", "`default` profile, against page-mapped with TRIM", CELL_TEXT},
	{0},
};

static struct nand_counts run_baseline(enum system system, const char *device,
				       const struct recording *recording, json_t *row)
{
	struct nand *nand = rig_open_chip(device);
	struct swapper swapper = {systems[system].make_layer, SWAP_RULES_2_4, 0};

	if (!swapper_tune(&swapper, system == LOG_BLOCK_2_4, nand, recording) ||
	    !swapper_run(&swapper, nand, recording))
		fatal("the trace does not fit the chip");

	struct nand_counts counts = nand_counts(nand);

	json_object_set_new(row, "tuning",
			    json_sprintf("%u%% disk, %s rules",
					 100 * swapper.disk_blocks / nand_info(nand)->blocks,
					 swapper.rules == SWAP_RULES_2_4 ? "2.4" : "modern"));
	nand_close(nand);
	return counts;
}

static struct nand_counts run_fass(const struct bench *bench, enum system system,
				   const char *device, const struct recording *recording)
{
	struct pool_config config = profile_pool_config(bench, systems[system].profile);

	config.flash.page_bytes = (uint32_t)recording->page_bytes;

	struct rig rig = rig_open(device, &config);

	replay(&rig, recording, REPLAY_EXACT);

	struct nand_counts counts = rig_counts(&rig);

	rig_close(&rig);
	return counts;
}

static json_t *measure(const struct bench *bench, const char *name, const char *device,
		       enum system system, const struct recording *recording)
{
	json_t *row = json_pack("{ss ss}", "case", name, "system", systems[system].title);

	progress("%s: %s", name, systems[system].title);

	struct nand_counts counts = systems[system].profile
					    ? run_fass(bench, system, device, recording)
					    : run_baseline(system, device, recording, row);

	row_set(row, "pages_out", (double)recording->puts);
	row_set(row, "page_reads", (double)counts.page_reads);
	row_set(row, "page_programs", (double)counts.page_programs);
	row_set(row, "block_erases", (double)counts.block_erases);
	row_set(row, "busy_s", (double)counts.busy_us / 1e6);
	return row;
}

static double change_in(const char *operation, const json_t *ours, const json_t *theirs)
{
	return row_get(ours, operation) / row_get(theirs, operation) - 1;
}

static json_t *describe_changes(const json_t *ours, const json_t *theirs)
{
	return json_sprintf("%+.0f%% / %+.0f%% / %+.0f%%",
			    100 * change_in(operations[0], ours, theirs),
			    100 * change_in(operations[1], ours, theirs),
			    100 * change_in(operations[2], ours, theirs));
}

static json_t *summarise(json_t *const rows[SYSTEMS])
{
	return json_pack(
		"{ss so so so}", "case", row_text(rows[FASS_PAPER], "case"),
		"paper_against_log_block", describe_changes(rows[FASS_PAPER], rows[LOG_BLOCK_2_4]),
		"default_against_log_block",
		describe_changes(rows[FASS_DEFAULT], rows[LOG_BLOCK_2_4]), "default_against_trim",
		describe_changes(rows[FASS_DEFAULT], rows[PAGE_MAPPED_TRIM]));
}

struct experiment {
	struct recording plain, pooled;
	uint64_t chip_bytes;
	json_t *counts, *summary;
};

static void run_systems(const struct bench *bench, const struct experiment *experiment,
			const char *name, const char *chip)
{
	AUTO_FREE char *device =
		text_new("sim,size=%" PRIu64 ",chip=%s", experiment->chip_bytes, chip);
	json_t *rows[SYSTEMS];

	for (enum system system = 0; system < SYSTEMS; system++) {
		rows[system] =
			measure(bench, name, device, system,
				system == FASS_DEFAULT ? &experiment->pooled : &experiment->plain);
		json_array_append_new(experiment->counts, rows[system]);
	}
	json_array_append_new(experiment->summary, summarise(rows));
}

static void run_program(struct bench *bench, const struct program *program,
			struct experiment experiment)
{
	AUTO_FREE char *command = text_new("/usr/bin/python3 %s %u", program->script,
					   bench->quick ? program->quick_length : program->length);

	for (size_t chip = 0; chip < ARRAY_SIZE(chips); chip++) {
		AUTO_FREE char *name = text_new("%s/%s", program->name, chips[chip]);

		if (!bench_selects(bench, name))
			continue;
		if (!experiment.plain.count) {
			experiment.plain = profile_record(bench, "paper", program->budget, command);
			experiment.pooled =
				profile_record(bench, "default", program->budget, command);
		}
		run_systems(bench, &experiment, name, chips[chip]);
	}
	recording_free(&experiment.plain);
	recording_free(&experiment.pooled);
}

/* The chip is doubled until it has half as much again as the trace's handles. */
static void run_trace(struct bench *bench, struct experiment experiment)
{
	struct recording recording = recording_load(bench->trace);

	experiment.plain = experiment.pooled = recording;
	while (experiment.chip_bytes < (uint64_t)recording.handles * recording.page_bytes * 3 / 2)
		experiment.chip_bytes *= 2;
	for (size_t chip = 0; chip < ARRAY_SIZE(chips); chip++) {
		AUTO_FREE char *name =
			text_new("%" PRIu64 "M/%s", experiment.chip_bytes / MIB, chips[chip]);

		if (bench_selects(bench, name))
			run_systems(bench, &experiment, name, chips[chip]);
	}
	recording_free(&recording);
}

void bench_paper(struct bench *bench)
{
	json_t *counts = report_table(&bench->report, "paper", count_columns);
	json_t *summary = report_table(&bench->report, "paper-summary", summary_columns);
	struct experiment experiment = {
		.chip_bytes = CHIP_BYTES, .counts = counts, .summary = summary};

	if (bench->trace)
		run_trace(bench, experiment);
	else
		for (size_t i = 0; i < ARRAY_SIZE(programs); i++)
			run_program(bench, &programs[i], experiment);
	bench_plot_rows(bench, "paper.svg", "Flash pages programmed, by trace and chip", counts,
			"page_programs");
	if (bench->directory && bench->selected && !bench->list) {
		AUTO_FREE char *path = text_new("%s/paper.json", bench->directory);

		bench->failed |= report_save_json(&bench->report, path) < 0;
	}
}
