#include "bench/harness/guest.h"

#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/file.h"
#include "bench/harness/memory.h"

#include <stdlib.h>
#include <unistd.h>

#define KEPT_FORMAT 1

json_t *guest_run(const char *variables, const char *command)
{
	AUTO_FREE char *path = shell_quote(getenv("PATH"));
	AUTO_FREE char *script = text_new("PATH=%s:$PATH %s", path, command);
	AUTO_FREE char *word = shell_quote(script);
	AUTO_FREE char *vmrun =
		text_new("VMRUN_ICOUNT=1 VMRUN_TIMEOUT=7200 %s vmrun 6.12 %s", variables, word);
	AUTO_FREE char *output = child_run(vmrun, NULL).output;

	return json_loads(output, 0, NULL);
}

struct kept kept_open(struct bench *bench, const char *file)
{
	char *path = bench->directory ? text_new("%s/%s", bench->directory, file) : NULL;

	/* Selecting this alone measures nothing, and shows what earlier runs have kept. */
	bench_selects(bench, "kept");
	if (!path || access(path, F_OK) < 0)
		return (struct kept){path, json_object()};

	json_auto_t *whole = json_load_file(path, 0, NULL);
	json_t *results = json_object_get(whole, "results");

	if (row_get(whole, "format") != KEPT_FORMAT || !json_is_object(results))
		fatal("%s is damaged or from a later release; move it away", path);
	return (struct kept){path, json_incref(results)};
}

bool kept_set(struct bench *bench, struct kept *kept, const char *name, json_t *result)
{
	if (!result) {
		progress("%s: the guest gave no result", name);
		bench->failed = true;
		return false;
	}
	json_object_set_new(kept->results, name, result);

	json_auto_t *whole = json_pack("{si sO}", "format", KEPT_FORMAT, "results", kept->results);
	AUTO_FREE char *json =
		json_dumps(whole, JSON_INDENT(1) | JSON_SORT_KEYS | JSON_REAL_PRECISION(4));
	AUTO_FREE char *text = text_new("%s\n", json);

	if (kept->path && file_replace(kept->path, text) < 0)
		exit(EXIT_FAILURE);
	return true;
}

void kept_close(struct kept *kept)
{
	free(kept->path);
	json_decref(kept->results);
}

void guest_table(struct bench *bench, const char *name, const struct column *columns,
		 const struct guest_system *systems,
		 json_t *(*measure)(const struct bench *bench, const char *layers))
{
	AUTO_FREE char *file = text_new("%s.json", name);
	struct kept kept = kept_open(bench, file);
	json_t *rows = report_table(&bench->report, name, columns);

	for (const struct guest_system *system = systems; system->layers; system++) {
		const char *layers = system->layers;
		json_t *row = json_pack("{ss}", "system", system->title);

		if (!bench_selects(bench, layers) ||
		    kept_set(bench, &kept, layers, measure(bench, layers)))
			json_object_update(row, json_object_get(kept.results, layers));
		json_array_append_new(rows, row);
	}
	kept_close(&kept);
}
