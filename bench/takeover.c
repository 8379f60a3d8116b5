/* fass-bench takeover: the pause when the daemon is killed, and what being ready for that costs. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/guest.h"
#include "bench/harness/memory.h"
#include "bench/tables.h"

#include <string.h>

static const struct guest_system systems[] = {
	{"system", "FASS system"},
	{"direct", "FASS system, no zram"},
	{"programs", "FASS programs"},
	{0},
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
	AUTO_FREE char *daemon = shell_quote(
		bench->daemon && strcmp(layers, "programs") != 0 ? bench->daemon : "fassd");
	AUTO_FREE char *preload = shell_quote(bench->site.preload);
	AUTO_FREE char *command =
		text_new("takeover-case %s %s %s%s", layers, preload, daemon, bench->settings);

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
	guest_table(bench, "takeover", columns, systems, measure);
}
