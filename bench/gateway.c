/* fass-bench gateway: a whole small machine that runs services, under each way to swap. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/guest.h"
#include "bench/harness/memory.h"
#include "bench/tables.h"
#include "common/util.h"

#include <math.h>
#include <stdlib.h>

/* The guest holds the chip and the root file system in RAM too. */
#define GUEST "VMRUN_MEM=352 " GUEST_BOARD

/* One step above zram's least RAM, where a reload after a rest can take zram over 5 s. */
#define LONG_RUN_MIB 51

/* From one reload of the blocklist to the next. */
#define PERIOD_S 300
#define QUICK_PERIOD_S 60

#define CHIP_BLOCKS 512
#define BLOCK_PAGES 64
#define CHIP_CYCLES 50000.0
#define HOUR_S 3600.0
#define YEAR_HOURS (365.25 * 24)

enum system {
	NONE,
	ZRAM,
	MTDSWAP,
	ZSWAP,
	PROGRAMS,
	SYSTEM,
	DIRECT,
	SYSTEMS
};

static const struct {
	const char *layers; /* for gateway-case, and the name of the case */
	const char *title;
} systems[SYSTEMS] = {
	[NONE] = {"none", "no swap"},
	[ZRAM] = {"zram", "zram"},
	[MTDSWAP] = {"mtdswap", "mtdswap"},
	[ZSWAP] = {"zswap+mtdswap", "zswap + mtdswap"},
	[PROGRAMS] = {"programs", "FASS programs"},
	[SYSTEM] = {"system", "FASS system"},
	[DIRECT] = {"direct", "FASS system, no zram"},
};

static const struct column columns[] = {
	{"system", "System", CELL_TEXT},
	{"least_mib", "Least RAM, MiB", CELL_COUNT},
	{"at", "Long run", CELL_TEXT},
	{"p50_ms", "p50, ms", CELL_NUMBER},
	{"p99_ms", "p99, ms", CELL_NUMBER},
	{"slowest_ms", "Slowest, ms", CELL_NUMBER},
	{"hourly_programs", "Programs an hour", CELL_COUNT},
	{"hourly_erases", "Erases an hour", CELL_COUNT},
	{"years", "Years", CELL_NUMBER},
	{0},
};

struct gateway {
	struct bench *bench;
	struct kept kept;
	char *image; /* quoted for the shell; NULL until a case needs it */
};

static void make_image(struct gateway *gateway)
{
	const struct bench *bench = gateway->bench;
	AUTO_FREE char *path = text_new("%s/gateway.squashfs", bench->site.scratch);
	AUTO_FREE char *preload = shell_quote(bench->site.preload);
	AUTO_FREE char *daemon = shell_quote(bench->daemon ? bench->daemon : "fassd");

	gateway->image = shell_quote(path);
	progress("making the gateway's root file system");

	AUTO_FREE char *command =
		text_new("gateway-image gateway %s %s \"$(command -v fassd)\" \"$(command -v %s)\"",
			 gateway->image, preload, daemon);
	struct outcome outcome = child_run(command, NULL);

	free(outcome.output);
	if (outcome.status != 0)
		fatal("gateway-image failed");
}

static json_t *measure(struct gateway *gateway, enum system system)
{
	const struct bench *bench = gateway->bench;

	if (!gateway->image)
		make_image(gateway);
	progress("the gateway under %s", systems[system].layers);

	AUTO_FREE char *preload = shell_quote(bench->site.preload);
	AUTO_FREE char *daemon =
		shell_quote(bench->daemon && system > PROGRAMS ? bench->daemon : "fassd");
	AUTO_FREE char *command =
		text_new("gateway-case %s %s %d %d %s %s%s", systems[system].layers, gateway->image,
			 LONG_RUN_MIB, bench->quick ? QUICK_PERIOD_S : PERIOD_S, preload, daemon,
			 bench->settings);

	return guest_run(GUEST, command);
}

/* Adds a system's figures to its row: measured if it is selected, and else the kept ones. */
static void obtain(struct gateway *gateway, json_t *row, enum system system)
{
	const char *name = systems[system].layers;

	if (!bench_selects(gateway->bench, name) ||
	    kept_set(gateway->bench, &gateway->kept, name, measure(gateway, system)))
		json_object_update(row, json_object_get(gateway->kept.results, name));
}

static void describe(json_t *row)
{
	double hours = row_get(row, "seconds") / HOUR_S;
	double programs = row_get(row, "page_programs") / hours;
	double erases = row_get(row, "block_erases") / hours;

	if (json_object_get(row, "ram_mib"))
		json_object_set_new(row, "at",
				    json_sprintf("%sin %.0f MiB", isnan(hours) ? "fails " : "",
						 row_get(row, "ram_mib")));
	row_set(row, "hourly_programs", programs);
	row_set(row, "hourly_erases", erases);
	/* On a chip that is still partly blank, erases lag behind programs. */
	row_set(row, "years",
		CHIP_BLOCKS * CHIP_CYCLES / fmax(erases, programs / BLOCK_PAGES) / YEAR_HOURS);
}

static void plot(const struct bench *bench, const json_t *rows)
{
	/* A plot labels its bars with whole numbers. */
	static const struct group {
		const char *key;
		const char *heading;
		double scale;
	} shown[] = {
		{"least_mib", "Least RAM, MiB", 1},
		{"p99_ms", "p99 of requests in the long run, µs", 1000},
		{"hourly_programs", "Flash pages programmed in an hour of it", 1},
	};
	json_auto_t *bars = json_array();

	for (const struct group *group = shown; group < shown + ARRAY_SIZE(shown); group++) {
		for (enum system system = 0; system < SYSTEMS; system++) {
			json_t *bar = json_pack("{ss ss}", "case", group->heading, "system",
						systems[system].title);

			row_set(bar, "value",
				group->scale * row_get(json_array_get(rows, system), group->key));
			json_array_append_new(bars, bar);
		}
	}
	bench_plot_rows(bench, "gateway.svg", "A gateway, in the guest", bars, "value");
}

void bench_gateway(struct bench *bench)
{
	struct gateway gateway = {bench, kept_open(bench, "gateway.json"), NULL};
	json_t *rows = report_table(&bench->report, "gateway", columns);

	for (enum system system = 0; system < SYSTEMS; system++) {
		json_t *row = json_pack("{ss}", "system", systems[system].title);

		obtain(&gateway, row, system);
		describe(row);
		json_array_append_new(rows, row);
	}
	if (!bench->list)
		plot(bench, rows);
	kept_close(&gateway.kept);
	free(gateway.image);
}
