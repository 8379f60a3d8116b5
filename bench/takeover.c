/* fass-bench takeover: the pause when the daemon is killed, and what being ready for that costs. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/guest.h"
#include "bench/harness/memory.h"
#include "bench/tables.h"
#include "common/util.h"

static const struct {
	const char *layers; /* for takeover-case, and the name of the case */
	const char *title;
} systems[] = {
	{"system", "FASS system"},
	{"direct", "FASS system, no zram"},
};

static const struct column columns[] = {
	{"system", "System", CELL_TEXT},
	{"pause_ms", "Longest pause, ms", CELL_NUMBER},
	{"keeper_kib", "Keeper, KiB", CELL_COUNT},
	{"time_share", "Daemon's time", CELL_CHANGE},
	{0},
};

static double real(const json_t *result, const char *key)
{
	return json_number_value(json_object_get(result, key));
}

static json_t *measure(const struct bench *bench, const char *layers)
{
	AUTO_FREE char *daemon = shell_quote(bench->daemon ? bench->daemon : "fassd");
	AUTO_FREE char *command =
		text_new("takeover-case %s %s%s", layers, daemon, bench->settings);

	progress("killing the daemon under %s", layers);

	json_t *result = guest_run("VMRUN_MEM=512", command);
	const double commit_s = real(result, "commit_seconds");

	json_object_set_new(result, "time_share",
			    json_real((commit_s + real(result, "keeper_seconds")) /
				      (real(result, "daemon_seconds") - commit_s)));
	return result;
}

void bench_takeover(struct bench *bench)
{
	struct kept kept = kept_open(bench, "takeover.json");
	json_t *rows = report_table(&bench->report, "takeover", columns);

	for (size_t at = 0; at < ARRAY_SIZE(systems); at++) {
		const char *name = systems[at].layers;
		json_t *row = json_pack("{ss}", "system", systems[at].title);

		if (!bench_selects(bench, name) ||
		    kept_set(bench, &kept, name, measure(bench, name)))
			json_object_update(row, json_object_get(kept.results, name));
		json_array_append_new(rows, row);
	}
	kept_close(&kept);
}
