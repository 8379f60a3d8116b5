#include "common/util.h"
#include "fassctl/options.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define MIN_DELAY_S 0.01
#define MAX_DELAY_S 86400.0
#define LINES_PER_HEADING 20

/* For the functions that have `stats` and `exact` at hand. */
#define SIZE(path) output_size(report_count(stats, path), exact).text
#define COUNT(path) output_count(report_count(stats, path)).text

static void show_memory(const json_t *stats, bool exact)
{
	bool is_auto = json_is_true(report_find(stats, "memory.budget_auto"));

	output_row("Budget", "%s%s", is_auto ? "auto, now " : "", SIZE("memory.budget_bytes"));
	if (report_count(stats, "memory.over_budget_bytes"))
		output_row("", "exceeded by %s", SIZE("memory.over_budget_bytes"));
	output_row("Memory", "%s resident, %s in the pool, %s at the peak",
		   SIZE("memory.resident_bytes"), SIZE("memory.pool_bytes"),
		   SIZE("memory.peak_bytes"));
	output_row("", "%s swapped out; the daemon's own tables take %s",
		   SIZE("memory.swapped_bytes"), SIZE("memory.overhead_bytes"));
	output_row("Paging", "%s pages out (%s unchanged), %s in", COUNT("paging.pages_out"),
		   COUNT("paging.pages_unchanged"), COUNT("paging.pages_in"));
	output_row("", "%s faults, half served within %.0f us and 99%% within %.0f us",
		   COUNT("paging.faults"), report_real(stats, "paging.fault_us_p50"),
		   report_real(stats, "paging.fault_us_p99"));
}

static void show_swap(const json_t *stats, bool exact)
{
	output_row("Swap", "%s is %s: %s of %s in use", report_text(stats, "swap.device"),
		   json_is_true(report_find(stats, "swap.on")) ? "on" : "OFF",
		   SIZE("memory.swapped_bytes"), SIZE("swap.size_bytes"));
	output_row("Paging", "%s pages out (%s unchanged), %s in, %s discarded",
		   COUNT("paging.pages_out"), COUNT("paging.pages_unchanged"),
		   COUNT("paging.pages_in"), COUNT("swap.pages_discarded"));
}

static void show_flash(const json_t *stats, bool exact)
{
	static const char *const troubles[][2] = {
		{"full", "FULL: pages stay in RAM until space returns"},
		{"rationed", "RATIONED: min-lifetime allows no more writes for now"},
		{"failed", "FAILED: the chip keeps failing and is no longer written"},
	};

	output_row("Flash", "%s used, %s dirty, %s free; %s of %s blocks bad",
		   SIZE("flash.used_bytes"), SIZE("flash.dirty_bytes"), SIZE("flash.free_bytes"),
		   COUNT("flash.bad_blocks"), COUNT("flash.blocks"));
	for (size_t i = 0; i < ARRAY_SIZE(troubles); i++)
		if (strcmp(report_text(stats, "flash.state"), troubles[i][0]) == 0)
			output_row("", "%s", troubles[i][1]);
	output_row("", "%s page reads, %s page programs, %s erases; %s collected",
		   COUNT("flash.page_reads"), COUNT("flash.page_programs"),
		   COUNT("flash.block_erases"), SIZE("flash.gc_copied_bytes"));
	output_row("Errors", "%s programs and %s erases failed, %s reads corrected",
		   COUNT("flash.program_failures"), COUNT("flash.erase_failures"),
		   COUNT("flash.reads_corrected"));
	output_row("", "%s pages repaired, %s lost", COUNT("flash.pages_repaired"),
		   COUNT("flash.pages_lost"));
}

static void show_stats(const json_t *stats, const struct options *options)
{
	uint64_t minutes = (uint64_t)report_real(stats, "uptime_s") / 60;
	uint64_t clients = report_count(stats, "clients");
	bool is_system = report_is_system_mode(stats);
	char served[32] = "mode = system";

	if (!is_system)
		snprintf(served, sizeof(served), "%" PRIu64 " client%s", clients,
			 clients == 1 ? "" : "s");
	output_row("Daemon", "fassd %s on %s, up %" PRIu64 " h %02" PRIu64 " min, %s",
		   report_text(stats, "version"), report_text(stats, "device"), minutes / 60,
		   minutes % 60, served);
	if (is_system)
		show_swap(stats, options->bytes);
	else
		show_memory(stats, options->bytes);
	show_flash(stats, options->bytes);
	report_show_wear(report_find(stats, "wear"));
}

static const struct column {
	const char *heading;
	const char *path;
	bool is_rate; /* else a size */
} columns[] = {
	{"resident", "memory.resident_bytes", false},
	{"pool", "memory.pool_bytes", false},
	{"swapped", "memory.swapped_bytes", false},
	{"flash", "flash.used_bytes", false},
	{"flt/s", "paging.faults", true},
	{"in/s", "paging.pages_in", true},
	{"out/s", "paging.pages_out", true},
	{"read/s", "flash.page_reads", true},
	{"prog/s", "flash.page_programs", true},
	{"erase/s", "flash.block_erases", true},
};

static int column_width(const struct column *column, bool exact)
{
	if (column->is_rate)
		return MAX((int)strlen(column->heading), 6);
	return exact ? 11 : 8;
}

static void show_heading(bool exact)
{
	fputs(output_style(STYLE_BOLD), stdout);
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		printf("%s%*s", i ? " " : "", column_width(&columns[i], exact), columns[i].heading);
	printf("%s\n", output_style(STYLE_PLAIN));
}

/* "1.5 MiB" becomes "1.5M", so that a line splits at its spaces. */
static struct units_text short_size(uint64_t bytes, bool exact)
{
	struct units_text size = output_size(bytes, exact);
	char *space = strchr(size.text, ' ');

	if (space) {
		space[0] = space[1];
		space[1] = '\0';
	}
	return size;
}

static bool has_restarted(const json_t *stats, const json_t *before)
{
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		if (columns[i].is_rate &&
		    report_count(stats, columns[i].path) < report_count(before, columns[i].path))
			return true;
	return report_real(stats, "uptime_s") < report_real(before, "uptime_s");
}

/* As in vmstat, the first line has nothing `before` it, and its rates are since the start. */
static void show_line(const json_t *stats, const json_t *before, double seconds, bool exact)
{
	if (!before || has_restarted(stats, before)) {
		before = NULL;
		seconds = MAX(report_real(stats, "uptime_s"), 1);
	}
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		const struct column *column = &columns[i];
		uint64_t value = report_count(stats, column->path);

		fputs(i ? " " : "", stdout);
		if (column->is_rate)
			printf("%*.0f", column_width(column, exact),
			       (double)(value - report_count(before, column->path)) / seconds);
		else
			printf("%*s", column_width(column, exact), short_size(value, exact).text);
	}
	putchar('\n');
}

static double now_s(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void pause_for(double seconds)
{
	struct timespec left = {.tv_sec = (time_t)seconds};

	left.tv_nsec = (long)((seconds - (double)left.tv_sec) * 1e9);
	while (nanosleep(&left, &left) < 0 && errno == EINTR)
		continue;
}

/* A `count` of 0 means no end. */
static int watch(const struct options *options, double delay_s, uint32_t count)
{
	json_t *before = NULL;
	double before_s = 0;
	int code = EXIT_DONE;

	for (uint64_t line = 0; (!count || line < count) && fflush(stdout) == 0; line++) {
		struct error error;
		json_t *stats;

		if (line)
			pause_for(delay_s);
		code = request_report(options->socket, WIRE_STATS, &stats, &error);
		if (code != EXIT_DONE) {
			output_error("%s", error.text);
			break;
		}
		if (options->json) {
			report_print(stats, true, stdout);
		} else {
			if (!line || (line % LINES_PER_HEADING == 0 && isatty(STDOUT_FILENO)))
				show_heading(options->bytes);
			show_line(stats, before, now_s() - before_s, options->bytes);
		}
		json_decref(before);
		before = stats;
		before_s = now_s();
	}
	json_decref(before);
	return code;
}

static int print_stats(const struct options *options)
{
	const char *delay = options->operands[0];

	if (!delay)
		return request_show(options, WIRE_STATS, show_stats);

	char *rest;
	double delay_s = strtod(delay, &rest);
	uint32_t count = 0;

	if (*rest || !(delay_s >= MIN_DELAY_S && delay_s <= MAX_DELAY_S)) {
		output_error("'%s' is not a delay: expected seconds, from %g to %g", delay,
			     MIN_DELAY_S, MAX_DELAY_S);
		return EXIT_USAGE;
	}
	if (options->operands[1] && !options_number(options->operands[1], "a count", &count))
		return EXIT_USAGE;
	return watch(options, delay_s, count);
}

const struct command stats_command = {
	.name = "stats",
	.synopsis = "[--json] [--bytes] [DELAY [COUNT]]",
	.summary = "Show memory, paging and flash figures",
	.help = "  --json   print JSON; with DELAY, one object on each line\n"
		"  --bytes  print exact sizes\n"
		"  DELAY    print a line every DELAY seconds, as vmstat does; COUNT lines in all\n"
		"\n"
		"Examples:\n"
		"  fassctl stats 1\n"
		"  fassctl stats --json | jq .flash.block_erases\n",
	.options = "json bytes",
	.max_operands = 2,
	.run = print_stats,
};
