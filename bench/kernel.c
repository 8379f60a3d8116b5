/* fass-bench kernel: FASS beside the kernel's own swap, each in a guest of its own. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/file.h"
#include "bench/harness/memory.h"
#include "bench/harness/programs.h"
#include "bench/tables.h"
#include "common/util.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#define RESULTS_FORMAT 1

/* Whether the kernel kills a program that is near its limit is partly chance. */
#define MOST_RUNS 3

/* nandsim: 2 KiB pages in blocks of 128 KiB. */
#define CHIP_ID "0x20,0xf1,0x00,0x15"
#define BLOCKS_PER_MIB 8

enum system {
	MTDSWAP,
	ZSWAP,
	FASS,
	SYSTEMS
};

static const char *const system_names[SYSTEMS] = {"mtdswap", "zswap", "fass"};
static const char *const system_titles[SYSTEMS] = {"mtdswap", "zswap + mtdswap", "FASS"};

static const struct kernel_case {
	const char *name;
	const char *command;
	const char *limit;
	unsigned chip_mib;
	double least_gain[FASS]; /* a peer's programs over those of FASS; 0: no target */
} cases[] = {
	{"sqlite-8M", PROGRAM_SQLITE, "8M", 64, {20, 2.5}},
	{"sqlite-16M", PROGRAM_SQLITE, "16M", 32, {50, 0}},
	{"python-16M", PROGRAM_PYTHON, "16M", 128, {100, 0}},
	{"g++-48M", PROGRAM_GXX, "48M", 64, {25, 0}},
	{"hog-32M", "hog 96 200000", "32M", 128, {1, 1}},
};

static const struct column columns[] = {
	{"case", "Program and limit", CELL_TEXT},
	{"chip", "Chip", CELL_TEXT},
	{"system", "System", CELL_TEXT},
	{"page_programs", "Programs", CELL_COUNT},
	{"page_reads", "Reads", CELL_COUNT},
	{"block_erases", "Erases", CELL_COUNT},
	{"seconds", "Time, s", CELL_NUMBER},
	{"host_load", "Host load", CELL_NUMBER},
	{"kills", "Killed", CELL_TEXT},
	{"gain", "Programs over FASS's", CELL_RATIO},
	{"target", "At least", CELL_RATIO},
	{"met", "Target", CELL_VERDICT},
	{0},
};

static bool finished(const json_t *result)
{
	return json_is_true(json_object_get(result, "finished"));
}

static json_t *run_guest(const struct bench *bench, const struct kernel_case *test,
			 enum system system)
{
	AUTO_FREE char *path = shell_quote(getenv("PATH"));
	AUTO_FREE char *preload = shell_quote(bench->site.preload);
	AUTO_FREE char *program = shell_quote(test->command);
	AUTO_FREE char *script =
		text_new("PATH=%s:$PATH swap-case %s %s %u %s %s%s", path, system_names[system],
			 test->limit, test->chip_mib, preload, program, bench->settings);
	AUTO_FREE char *word = shell_quote(script);
	AUTO_FREE char *command = text_new("VMRUN_NANDSIM='id_bytes=" CHIP_ID
					   " overridesize=%d' VMRUN_TIMEOUT=2000 vmrun 6.12 %s",
					   __builtin_ctz(test->chip_mib * BLOCKS_PER_MIB), word);
	AUTO_FREE char *output = child_run(command, NULL).output;

	return json_loads(output, 0, NULL);
}

/* Returns the first run that finishes or else the last, or NULL if the guest fails. */
static json_t *measure(const struct bench *bench, const struct kernel_case *test,
		       enum system system)
{
	for (int runs = 1, kills = 0;; runs++) {
		progress("%s under %s, run %d", test->name, system_names[system], runs);

		json_t *result = run_guest(bench, test, system);

		if (!result)
			return NULL;

		bool killed = row_get(result, "oom_kills") > 0;
		double load;

		if (getloadavg(&load, 1) == 1)
			row_set(result, "host_load", load);
		kills += killed;
		if (finished(result) || !killed || bench->quick || runs == MOST_RUNS) {
			row_set(result, "runs", runs);
			row_set(result, "runs_killed", kills);
			return result;
		}
		json_decref(result);
	}
}

/* What earlier runs have measured, by the names of the cases. */
static json_t *load_results(const char *path)
{
	if (!path || access(path, F_OK) < 0)
		return json_object();

	json_auto_t *file = json_load_file(path, 0, NULL);
	json_t *results = json_object_get(file, "results");

	if (row_get(file, "format") != RESULTS_FORMAT || !json_is_object(results))
		fatal("%s is damaged or from a later release; move it away", path);
	return json_incref(results);
}

static void save_results(const char *path, json_t *results)
{
	json_auto_t *file = json_pack("{si sO}", "format", RESULTS_FORMAT, "results", results);
	AUTO_FREE char *json =
		json_dumps(file, JSON_INDENT(1) | JSON_SORT_KEYS | JSON_REAL_PRECISION(4));
	AUTO_FREE char *text = text_new("%s\n", json);

	if (path && file_replace(path, text) < 0)
		exit(EXIT_FAILURE);
}

/* Measures a case that is selected, and takes any other from the results. May return NULL. */
static json_t *obtain(struct bench *bench, const struct kernel_case *test, enum system system,
		      json_t *results, const char *path)
{
	AUTO_FREE char *name = text_new("%s/%s", test->name, system_names[system]);

	if (bench_selects(bench, name)) {
		json_t *result = measure(bench, test, system);

		if (!result) {
			progress("%s: the guest gave no result", name);
			bench->failed = true;
			return NULL;
		}
		json_object_set_new(results, name, result);
		save_results(path, results);
	}
	return json_copy(json_object_get(results, name));
}

static void describe(json_t *row, const struct kernel_case *test, enum system system)
{
	double kills = row_get(row, "runs_killed");

	json_object_update_new(row, json_pack("{ss ss so}", "case", test->name, "system",
					      system_titles[system], "chip",
					      json_sprintf("%uM", test->chip_mib)));
	if (kills > 0)
		json_object_set_new(row, "kills",
				    json_sprintf("%.0f of %.0f", kills, row_get(row, "runs")));
	else if (!finished(row))
		json_object_set_new(row, "kills", json_string("stuck or wrong"));
	if (finished(row))
		return;
	/* Counts of part of a run compare with nothing. */
	json_object_del(row, "page_programs");
	json_object_del(row, "page_reads");
	json_object_del(row, "block_erases");
	json_object_del(row, "seconds");
}

/* A peer's row is judged by programs; that of FASS by finishing, and by mtdswap's reads. */
static void judge(struct bench *bench, const struct kernel_case *test, json_t *rows[SYSTEMS])
{
	double programs = row_get(rows[FASS], "page_programs");

	for (enum system peer = 0; peer < FASS; peer++) {
		double theirs = row_get(rows[peer], "page_programs");

		if (isnan(theirs))
			continue;
		row_set(rows[peer], "gain", theirs / programs);
		if (test->least_gain[peer] > 0) {
			row_set(rows[peer], "target", test->least_gain[peer]);
			if (rows[FASS])
				row_judge(rows[peer], theirs >= test->least_gain[peer] * programs);
		}
	}
	if (!rows[FASS])
		return;
	if (!finished(rows[FASS]))
		bench_fail(bench, rows[FASS]);
	else if (finished(rows[MTDSWAP]))
		row_judge(rows[FASS], row_get(rows[FASS], "runs_killed") == 0 &&
					      row_get(rows[FASS], "page_reads") <=
						      row_get(rows[MTDSWAP], "page_reads"));
}

void bench_kernel(struct bench *bench)
{
	json_t *table = report_table(&bench->report, "kernel", columns);
	AUTO_FREE char *path =
		bench->directory ? text_new("%s/kernel.json", bench->directory) : NULL;
	json_auto_t *results = load_results(path);

	/* Selecting this alone measures nothing, and shows what earlier runs have kept. */
	bench_selects(bench, "kept");
	for (const struct kernel_case *test = cases; test < cases + ARRAY_SIZE(cases); test++) {
		json_t *rows[SYSTEMS];

		for (enum system system = 0; system < SYSTEMS; system++) {
			rows[system] = obtain(bench, test, system, results, path);
			if (rows[system]) {
				describe(rows[system], test, system);
				json_array_append_new(table, rows[system]);
			}
		}
		judge(bench, test, rows);
	}
	if (!bench->list)
		bench_plot_rows(bench, "kernel.svg", "Flash pages programmed, in the guest", table,
				"page_programs");
}
