/* fass-bench flash: what real programs cost the simulated chip. */
#include "bench/harness/daemon.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/harness/programs.h"
#include "bench/tables.h"
#include "common/util.h"

#include <stdlib.h>
#include <string.h>

static const struct flash_case {
	const char *name;
	const char *command;
	const char *budget;
	const char *chip;
} cases[] = {
	{"sqlite", PROGRAM_SQLITE, "8M", "64M"}, {"python", PROGRAM_PYTHON, "12M", "64M"},
	{"g++", PROGRAM_GXX, "24M", "64M"},	 {"hog", PROGRAM_HOG, "8M", "32M"},
	{"perl", PROGRAM_PERL, "12M", "64M"},	 {"jq", PROGRAM_JQ, "20M", "64M"},
	{"sort", PROGRAM_SORT, "8M", "64M"},	 {"xz", PROGRAM_XZ, "20M", "64M"},
};

static const struct column columns[] = {
	{"case", "Program", CELL_TEXT},
	{"budget", "Budget", CELL_TEXT},
	{"chip", "Chip", CELL_TEXT},
	{"page_programs", "Programs", CELL_COUNT},
	{"page_reads", "Reads", CELL_COUNT},
	{"block_erases", "Erases", CELL_COUNT},
	{"faults", "Faults", CELL_COUNT},
	{"pages_in", "Pages in", CELL_COUNT},
	{"pages_out", "Pages out", CELL_COUNT},
	{"seconds", "Time, s", CELL_NUMBER},
	{"plain_seconds", "Plain, s", CELL_NUMBER},
	{0},
};

static void copy_figures(json_t *row, const json_t *stats)
{
	static const char *const figures[][2] = {
		{"flash", "page_programs"},    {"flash", "page_reads"},
		{"flash", "block_erases"},     {"flash", "gc_copied_bytes"},
		{"flash", "busy_us"},	       {"paging", "faults"},
		{"paging", "pages_in"},	       {"paging", "pages_out"},
		{"paging", "pages_unchanged"}, {"paging", "pages_recompressed"},
		{"memory", "peak_bytes"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
		row_set(row, figures[i][1], daemon_figure(stats, figures[i][0], figures[i][1]));
}

/* Returns whether the program did under FASS what it does without. */
static bool measure(const struct bench *bench, const struct flash_case *test, json_t *row)
{
	struct outcome plain = child_run(test->command, NULL);
	AUTO_FREE char *expected = plain.output;

	if (plain.status) {
		progress("%s fails even without FASS; is it installed?", test->name);
		return false;
	}

	struct daemon daemon = daemon_start(&bench->site, "--device sim,size=%s --budget %s%s",
					    test->chip, test->budget, bench->settings);
	struct outcome paged = child_run(test->command, daemon.environment);
	AUTO_FREE char *output = paged.output;
	json_auto_t *stats = daemon_stats(&daemon);
	bool same = strcmp(output, expected) == 0;

	copy_figures(row, stats);
	row_set(row, "seconds", paged.seconds);
	row_set(row, "plain_seconds", plain.seconds);
	if (paged.status || !same)
		progress("%s ended with status %d and %s output", test->name, paged.status,
			 same ? "the right" : "wrong");
	return daemon_stop(&daemon) && !paged.status && same && row_get(row, "faults") > 0;
}

void bench_flash(struct bench *bench)
{
	json_t *rows = report_table(&bench->report, "flash", columns);

	for (const struct flash_case *test = cases; test < cases + ARRAY_SIZE(cases); test++) {
		if (!bench_selects(bench, test->name))
			continue;
		progress("%s in %s", test->name, test->budget);

		json_t *row = json_pack("{ss ss ss}", "case", test->name, "budget", test->budget,
					"chip", test->chip);

		if (!measure(bench, test, row))
			bench_fail(bench, row);
		json_array_append_new(rows, row);
	}
}
