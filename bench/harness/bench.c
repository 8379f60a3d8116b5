#include "bench/harness/bench.h"

#include "bench/harness/memory.h"
#include "bench/harness/plot.h"

#include <fnmatch.h>
#include <math.h>
#include <string.h>

bool bench_selects(struct bench *bench, const char *name)
{
	bool matches = !bench->patterns[0];

	for (char **pattern = bench->patterns; *pattern; pattern++)
		matches |= fnmatch(*pattern, name, FNM_LEADING_DIR) == 0;
	if (!matches)
		return false;
	bench->selected++;
	if (bench->list)
		puts(name);
	return !bench->list;
}

void bench_fail(struct bench *bench, json_t *row)
{
	bench->failed = true;
	json_object_set_new(row, "failed", json_true());
}

void bench_plot_rows(const struct bench *bench, const char *file, const char *title,
		     const json_t *rows, const char *key)
{
	AUTO_FREE struct bar *bars = allocate(json_array_size(rows), sizeof(*bars));
	size_t count = 0;

	for (size_t i = 0; i < json_array_size(rows); i++) {
		const json_t *row = json_array_get(rows, i);
		const char *system = row_text(row, "system");

		if (!isnan(row_get(row, key)))
			bars[count++] = (struct bar){row_text(row, "case"), system,
						     row_get(row, key), strstr(system, "FASS")};
	}
	if (bench->directory && count) {
		AUTO_FREE char *path = text_new("%s/%s", bench->directory, file);

		plot_bars(path, title, bars, count);
	}
}
