/* fass-bench speed: runs each case for several rounds, and reports medians and their ratio. */
#include "bench/harness/fatal.h"
#include "bench/speed/cases.h"
#include "bench/speed/rounds.h"
#include "bench/tables.h"

#include <math.h>

static const struct column columns[] = {
	{"case", "Case", CELL_TEXT},	   {"what", "What", CELL_TEXT},
	{"value", "FASS", CELL_NUMBER},	   {"unit", "Unit", CELL_TEXT},
	{"against", "Against", CELL_TEXT}, {"reference", "Which is", CELL_NUMBER},
	{"ratio", "Ratio", CELL_RATIO},	   {0},
};

static json_t *summarize(struct bench *bench, const char *name, struct figure rounds[][MAX_FIGURES],
			 unsigned count, unsigned index)
{
	const struct figure *first = &rounds[0][index];
	double values[ROUNDS], references[ROUNDS];

	for (unsigned round = 0; round < count; round++) {
		values[round] = rounds[round][index].value;
		references[round] = rounds[round][index].reference;
	}

	double value = rounds_median(values, count), reference = rounds_median(references, count);
	json_t *row = json_pack("{ss ss ss ss}", "case", name, "what", first->what, "unit",
				first->unit, "against", first->against);

	row_set(row, "value", value);
	row_set(row, "reference", reference);
	row_set(row, "ratio", value / reference);
	if (isnan(value) || isnan(reference))
		bench_fail(bench, row);
	progress("  %s: %.3g %s (%s: %.3g)", first->what, value, first->unit, first->against,
		 reference);
	return row;
}

void bench_speed(struct bench *bench)
{
	json_t *rows = report_table(&bench->report, "speed", columns);

	for (const struct speed_case *test = speed_cases; test->name; test++) {
		struct figure rounds[ROUNDS][MAX_FIGURES] = {0};
		unsigned count = test->most_rounds ? test->most_rounds : ROUNDS;

		if (!bench_selects(bench, test->name))
			continue;
		if (bench->quick)
			count = 1;
		progress("%s", test->name);
		rounds_on_one_core(test->one_core);
		for (unsigned round = 0; round < count; round++)
			test->measure(bench, test, rounds[round]);
		for (unsigned i = 0; i < MAX_FIGURES && rounds[0][i].what; i++)
			json_array_append_new(rows, summarize(bench, test->name, rounds, count, i));
	}
}
