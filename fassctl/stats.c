#include "common/util.h"
#include "fassctl/metrics.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"
#include "fassctl/watch.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define LINES_PER_HEADING 20

/* For the functions that have `stats` and `exact` at hand. */
#define SIZE(path) output_size(report_count(stats, path), exact).text
#define COUNT(path) output_count(report_count(stats, path)).text

static void show_memory(const json_t *stats, bool exact)
{
	output_row("Budget", "%s", report_budget(stats, exact).text);
	if (report_count(stats, "memory.over_budget_bytes"))
		output_row("", "exceeded by %s", SIZE("memory.over_budget_bytes"));
	if (report_is_restricted(stats))
		return;
	output_row("Memory", "%s resident, %s in the pool, %s at the peak",
		   SIZE("memory.resident_bytes"), SIZE("memory.pool_bytes"),
		   SIZE("memory.peak_bytes"));
	output_row("", "%s swapped out; the daemon itself takes %s", SIZE("memory.swapped_bytes"),
		   SIZE("memory.overhead_bytes"));
	output_row("Paging", "%s pages out (%s unchanged), %s in", COUNT("paging.pages_out"),
		   COUNT("paging.pages_unchanged"), COUNT("paging.pages_in"));
	output_row("", "%s faults, half served within %.0f us and 99%% within %.0f us",
		   COUNT("paging.faults"), report_real(stats, "paging.fault_us_p50"),
		   report_real(stats, "paging.fault_us_p99"));
}

static void show_swap(const json_t *stats, bool exact)
{
	output_row("Swap", "%s", report_swap(stats, exact).text);
	if (report_is_restricted(stats))
		return;
	output_row("", "%s", report_tiers(stats, exact).text);
	output_row("Memory", "%s", report_saving(stats, exact).text);
	output_row("Paging", "%s pages out to flash (%s unchanged), %s wanted back",
		   COUNT("paging.pages_out"), COUNT("paging.pages_unchanged"),
		   COUNT("swap.refaults"));
}

static void show_flash(const json_t *stats, bool exact)
{
	static const char *const troubles[][2] = {
		{"full", "FULL: pages stay in RAM until space returns"},
		{"rationed", "RATIONED: min-lifetime allows no more writes for now"},
		{"failed", "FAILED: the chip keeps failing and is no longer written"},
	};
	/* A volume has no bad blocks of its own: UBI replaces them. */
	const json_t *shared = report_find(stats, "wear.shared_chip");
	const json_t *chip = json_is_object(shared) ? shared : report_find(stats, "flash");
	char contents[128] = "";

	if (!report_is_restricted(stats))
		snprintf(contents, sizeof(contents), "%s used, %s dirty, %s free; ",
			 SIZE("flash.used_bytes"), SIZE("flash.dirty_bytes"),
			 SIZE("flash.free_bytes"));
	output_row("Flash", "%s%s of %s%s blocks bad", contents,
		   output_count(report_count(chip, "bad_blocks")).text,
		   chip == shared ? "UBI's " : "", output_count(report_count(chip, "blocks")).text);
	for (size_t i = 0; i < ARRAY_SIZE(troubles); i++)
		if (strcmp(report_text(stats, "flash.state"), troubles[i][0]) == 0)
			output_row("", "%s", troubles[i][1]);
	if (report_is_restricted(stats)) {
		output_row("Errors", "%s pages lost", COUNT("flash.pages_lost"));
		return;
	}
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
	if (json_is_true(report_find(stats, "stop_waiting")))
		output_row("", "STOPPING, but waiting until the pages fit in RAM");
	else if (json_is_true(report_find(stats, "stopping")))
		output_row("", "STOPPING: giving the pages back");
	if (is_system)
		show_swap(stats, options->bytes);
	else
		show_memory(stats, options->bytes);
	show_flash(stats, options->bytes);
	if (report_count(stats, "pages_lost_in_crashes"))
		output_row("", "a daemon has DIED since the machine started, and lost %s of those",
			   COUNT("pages_lost_in_crashes"));
	if (report_count(stats, "processes_killed"))
		output_row("", "processes KILLED: %s; the daemon's log says why",
			   COUNT("processes_killed"));
	if (report_is_restricted(stats))
		output_row(REPORT_RESTRICTED_LABEL, REPORT_RESTRICTED_TEXT);
	else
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

static struct units_text cell_of(const struct column *column, const struct interval *interval,
				 bool exact)
{
	if (!json_is_number(report_find(interval->now.stats, column->path)))
		return (struct units_text){"-"};
	if (column->is_rate)
		return output_rate(watch_rate(interval, column->path));
	return short_size(report_count(interval->now.stats, column->path), exact);
}

/* As in vmstat, the first line's rates are those since the start. */
static bool show_line(void *context, const struct interval *interval)
{
	const struct options *options = context;
	bool exact = options->bytes;

	if (options->json) {
		report_print(interval->now.stats, true, stdout);
		return true;
	}
	if (interval->number == 0 && report_is_restricted(interval->now.stats))
		output_error(REPORT_RESTRICTED_TEXT "; fassctl top shows your own programs");
	if (interval->number == 0 ||
	    (interval->number % LINES_PER_HEADING == 0 && isatty(STDOUT_FILENO)))
		show_heading(exact);
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		printf("%s%*s", i ? " " : "", column_width(&columns[i], exact),
		       cell_of(&columns[i], interval, exact).text);
	putchar('\n');
	return true;
}

static bool show_metrics(void *context, const struct interval *interval)
{
	(void)context;
	metrics_print(interval->now.stats, interval->now.programs);
	return true;
}

static int print_metrics(const struct options *options)
{
	if (options->json || options->operands[0]) {
		output_error("--prometheus goes with neither --json nor a delay");
		return EXIT_USAGE;
	}
	return watch_run(
		options->socket,
		&(struct watch_plan){.count = 1, .wants_programs = true, .show = show_metrics});
}

static int print_stats(const struct options *options)
{
	struct options context = *options;
	struct watch_plan plan = {.show = show_line, .context = &context};
	const char *delay = options->operands[0];
	json_t *stats;

	if (options->prometheus)
		return print_metrics(options);
	if (delay)
		return watch_parse(delay, options->operands[1], &plan)
			       ? watch_run(options->socket, &plan)
			       : EXIT_USAGE;

	int code = request_fetch(options->socket, WIRE_STATS, &stats);

	if (code == EXIT_DONE)
		report_show(stats, options, show_stats);
	return code;
}

const struct command stats_command = {
	.name = "stats",
	.synopsis = "[--json | --prometheus] [--bytes] [DELAY [COUNT]]",
	.summary = "Show memory, paging and flash figures",
	.help = "  --json        print JSON; with DELAY, one object on each line\n"
		"  --prometheus  print metrics, for node_exporter's textfile collector\n"
		"  --bytes       print exact sizes\n"
		"  DELAY         print a line every DELAY seconds, as vmstat does; COUNT in all\n"
		"\n"
		"Examples:\n"
		"  fassctl stats 1\n"
		"  fassctl stats --json | jq .flash.block_erases\n",
	.options = "json prometheus bytes",
	.max_operands = 2,
	.run = print_stats,
};
