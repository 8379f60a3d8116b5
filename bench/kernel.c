/* fass-bench kernel: FASS beside the kernel's own swap, each in a guest of its own. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/guest.h"
#include "bench/harness/memory.h"
#include "bench/harness/programs.h"
#include "bench/tables.h"
#include "common/util.h"

#include <math.h>
#include <stdlib.h>

/* Whether the kernel kills a program that is near its limit is partly chance. */
#define MOST_RUNS 3

/* nandsim's chip takes no time, so a datasheet's is added for each operation. */
#define PROGRAM_S 0.3e-3
#define READ_S 0.08e-3
#define ERASE_S 2e-3

enum system {
	FREE_ZRAM,
	ZRAM,
	MTDSWAP,
	ZSWAP,
	FASS,
	SYSTEM,
	DIRECT,
	SYSTEMS
};

static const struct {
	const char *name;
	const char *layers; /* for swap-case */
	const char *title;
} systems[SYSTEMS] = {
	[FREE_ZRAM] = {"free-zram", "free_zram", "uncharged zram"},
	[ZRAM] = {"zram", "zram", "zram"},
	[MTDSWAP] = {"mtdswap", "mtdswap", "mtdswap"},
	[ZSWAP] = {"zswap", "zswap+mtdswap", "zswap + mtdswap"},
	[FASS] = {"fass", "programs", "FASS"},
	[SYSTEM] = {"system", "system", "FASS system"},
	[DIRECT] = {"direct", "direct", "FASS system, no zram"},
};

#define BIT(system) (1U << (system))
#define ALWAYS (BIT(ZRAM) | BIT(MTDSWAP) | BIT(ZSWAP) | BIT(FASS) | BIT(SYSTEM))
#define BESIDE_ZRAM (BIT(FREE_ZRAM) | BIT(ZRAM) | BIT(FASS) | BIT(SYSTEM))

static const struct kernel_case {
	const char *program;
	const char *command;
	unsigned limit_mib;
	unsigned systems; /* a bit for each that is run; all would take hours more */
} cases[] = {
	{"sqlite", PROGRAM_SQLITE, 28, BIT(FREE_ZRAM) | ALWAYS},
	{"sqlite", PROGRAM_SQLITE, 20, ~0U},
	{"python", PROGRAM_PYTHON, 44, BIT(FREE_ZRAM) | ALWAYS},
	{"python", PROGRAM_PYTHON, 30, ~0U},
	{"sqlite", PROGRAM_SQLITE, 16, ALWAYS | BIT(DIRECT)},
	{"sqlite", PROGRAM_SQLITE, 12, ALWAYS},
	{"sqlite", PROGRAM_SQLITE, 8, ALWAYS},
	{"python", PROGRAM_PYTHON, 16, ALWAYS},
	{"g++", PROGRAM_GXX, 48, ALWAYS},
	{"hog", "hog 96 200000", 32, ALWAYS | BIT(DIRECT)},
	{"jq", PROGRAM_JQ, 21, BESIDE_ZRAM},
	{"sort", PROGRAM_SORT, 15, BESIDE_ZRAM},
	{"xz", PROGRAM_XZ, 14, BESIDE_ZRAM},
	{"perl", PROGRAM_PERL, 18, BIT(ZRAM) | BIT(FASS)},
	{"ptx", PROGRAM_PTX, 11, BIT(ZRAM) | BIT(FASS)},
	{"mawk", PROGRAM_MAWK, 14, BIT(ZRAM) | BIT(FASS)},
};

static const struct column columns[] = {
	{"case", "Program and limit", CELL_TEXT},
	{"system", "System", CELL_TEXT},
	{"seconds", "Time, s", CELL_NUMBER},
	{"processor_seconds", "Of it processor", CELL_NUMBER},
	{"page_programs", "Programs", CELL_COUNT},
	{"block_erases", "Erases", CELL_COUNT},
	{"page_reads", "Reads", CELL_COUNT},
	{"kills", "Killed", CELL_TEXT},
	{0},
};

static bool finished(const json_t *result)
{
	return json_is_true(json_object_get(result, "finished"));
}

static json_t *run_guest(const struct bench *bench, const struct kernel_case *test,
			 enum system system)
{
	AUTO_FREE char *preload = shell_quote(bench->site.preload);
	AUTO_FREE char *program = shell_quote(test->command);
	AUTO_FREE char *daemon =
		shell_quote(bench->daemon && system > FASS ? bench->daemon : "fassd");
	AUTO_FREE char *command =
		text_new("swap-case %s %u %s %s %s%s", systems[system].layers, test->limit_mib,
			 preload, program, daemon, bench->settings);

	return guest_run("", command);
}

/* Returns the first run that finishes or else the last, or NULL if the guest fails. */
static json_t *measure(const struct bench *bench, const struct kernel_case *test,
		       enum system system)
{
	for (int runs = 1, kills = 0;; runs++) {
		progress("%s in %uM under %s, run %d", test->program, test->limit_mib,
			 systems[system].name, runs);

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

/* Measures a case that is selected, and takes any other from the results. May return NULL. */
static json_t *obtain(struct bench *bench, const struct kernel_case *test, enum system system,
		      struct kept *kept)
{
	AUTO_FREE char *name =
		text_new("%s-%uM/%s", test->program, test->limit_mib, systems[system].name);

	if (bench_selects(bench, name) &&
	    !kept_set(bench, kept, name, measure(bench, test, system)))
		return NULL;
	return json_copy(json_object_get(kept->results, name));
}

static bool is_late(const json_t *result)
{
	return !finished(result) && json_is_true(json_object_get(result, "late"));
}

static void describe(json_t *row, const struct kernel_case *test, enum system system)
{
	static const char *const figures[] = {"page_programs", "page_reads", "block_erases",
					      "processor_seconds"};
	double kills = row_get(row, "runs_killed");

	json_object_update_new(row,
			       json_pack("{so ss ss}", "case",
					 json_sprintf("%s-%uM", test->program, test->limit_mib),
					 "system", systems[system].title, "chip", "128M"));
	if (is_late(row))
		json_object_set_new(row, "kills", json_string("given up"));
	else if (kills > 0)
		json_object_set_new(row, "kills",
				    json_sprintf("%.0f of %.0f", kills, row_get(row, "runs")));
	else if (!finished(row))
		json_object_set_new(row, "kills", json_string("wrong"));
	/* Counts of part of a run compare with nothing, and neither do times by another clock. */
	for (size_t at = 0; !finished(row) && at < ARRAY_SIZE(figures); at++)
		json_object_del(row, figures[at]);
	json_object_del(row, "seconds");
	row_set(row, "seconds",
		row_get(row, "processor_seconds") + row_get(row, "page_programs") * PROGRAM_S +
			row_get(row, "page_reads") * READ_S +
			row_get(row, "block_erases") * ERASE_S);
}

void bench_kernel(struct bench *bench)
{
	json_t *table = report_table(&bench->report, "kernel", columns);
	struct kept kept = kept_open(bench, "kernel.json");

	for (const struct kernel_case *test = cases; test < cases + ARRAY_SIZE(cases); test++) {
		for (enum system system = 0; system < SYSTEMS; system++) {
			json_t *row = test->systems & BIT(system)
					      ? obtain(bench, test, system, &kept)
					      : NULL;

			if (!row)
				continue;
			describe(row, test, system);
			if (!finished(row) && !is_late(row) && !(row_get(row, "runs_killed") > 0))
				bench_fail(bench, row);
			json_array_append_new(table, row);
		}
	}
	if (!bench->list)
		bench_plot_rows(bench, "kernel.svg", "Flash pages programmed, in the guest", table,
				"page_programs");
	kept_close(&kept);
}
