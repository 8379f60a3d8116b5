/* fassctl top: which program is thrashing, and what that costs the chip. */
#include "common/util.h"
#include "common/wire.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/screen.h"
#include "fassctl/watch.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_DELAY_S 2

#define SIZE(path) units_size(report_count(stats, path)).text

struct entry {
	const json_t *program;
	double faults_per_s;
	double pages_out_per_s;
	double wait_percent;
};

__attribute__((format(printf, 3, 4))) static void show_row(struct screen *screen, const char *label,
							   const char *format, ...)
{
	char text[OUTPUT_COLUMNS - OUTPUT_LABEL_COLUMNS];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	output_labelled(label, text);
	screen_end_line(screen);
}

static struct units_text rate_of(const struct interval *interval, const char *path)
{
	return output_count((uint64_t)(watch_rate(interval, path) + 0.5));
}

static void show_limit(struct screen *screen, const json_t *stats)
{
	if (report_is_system_mode(stats))
		show_row(screen, "Swap", "%s", report_swap(stats, false).text);
	else
		show_row(screen, "Budget", "%s", report_budget(stats, false).text);
}

static void show_memory(struct screen *screen, const struct interval *interval)
{
	const json_t *stats = interval->now.stats;

	if (report_is_system_mode(stats)) {
		show_row(screen, "", "%s", report_tiers(stats, false).text);
		show_row(screen, "Memory", "%s", report_saving(stats, false).text);
		show_row(screen, "Paging", "%s pages/s out to flash, %s/s wanted back",
			 rate_of(interval, "paging.pages_out").text,
			 rate_of(interval, "swap.refaults").text);
		return;
	}
	show_row(screen, "Memory", "%s resident, %s in the pool, %s out",
		 SIZE("memory.resident_bytes"), SIZE("memory.pool_bytes"),
		 SIZE("memory.swapped_bytes"));
	show_row(screen, "Paging",
		 "%s faults/s, %s pages out/s; p50 %" PRIu64 " us, p99 %" PRIu64 " us",
		 rate_of(interval, "paging.faults").text,
		 rate_of(interval, "paging.pages_out").text,
		 report_count(stats, "paging.fault_us_p50"),
		 report_count(stats, "paging.fault_us_p99"));
}

static void show_flash(struct screen *screen, const struct interval *interval)
{
	const json_t *stats = interval->now.stats;
	const json_t *wear = report_find(stats, "wear");
	const char *state = report_text(stats, "flash.state");
	double packed_bytes = report_real(stats, "paging.packed_bytes");
	char ratio[48] = "nothing compressed so far";
	char allowed[48] = "min-lifetime is off";

	if (packed_bytes > 0)
		snprintf(ratio, sizeof(ratio), "pages compress %.1f to 1",
			 report_real(stats, "paging.pages_packed") *
				 report_real(stats, "memory.page_bytes") / packed_bytes);
	if (json_is_number(report_find(wear, "allowed_erases_per_s")))
		snprintf(allowed, sizeof(allowed), "min-lifetime allows %.2g",
			 report_real(wear, "allowed_erases_per_s"));
	show_row(screen, "Flash", "%s used, %s; %s", SIZE("flash.used_bytes"), state, ratio);
	show_row(screen, "Writes", "%s programs/s, %.2f erases/s; %s",
		 rate_of(interval, "flash.page_programs").text,
		 watch_rate(interval, "flash.block_erases"), allowed);
	show_row(screen, "Life", "%s", report_life(wear).text);
}

static int compare_numbers(double a, double b)
{
	a = isnan(a) ? -1 : a;
	b = isnan(b) ? -1 : b;
	return (a < b) - (a > b);
}

/* Whoever suffers most comes first. */
static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	return compare_numbers(a->wait_percent, b->wait_percent)
		       ?: compare_numbers(a->faults_per_s, b->faults_per_s)
		       ?: compare_numbers(report_real(a->program, "swapped_bytes"),
					  report_real(b->program, "swapped_bytes"));
}

static void show_entry(const struct entry *entry)
{
	const json_t *program = entry->program;
	bool is_thrashing = entry->wait_percent >= WIRE_THRASHING_PERCENT;

	fputs(output_style(is_thrashing ? STYLE_RED : STYLE_PLAIN), stdout);
	report_show_program(program);
	printf(" %10s %10s %8s %8s %5s%s%s",
	       units_size(report_count(program, "resident_bytes")).text,
	       units_size(report_count(program, "swapped_bytes")).text,
	       output_rate(entry->faults_per_s).text, output_rate(entry->pages_out_per_s).text,
	       output_rate(entry->wait_percent).text, is_thrashing ? " THRASHES" : "",
	       output_style(STYLE_PLAIN));
}

static void show_programs(struct screen *screen, const struct interval *interval)
{
	size_t count = json_array_size(interval->now.programs);
	struct entry *entries = calloc(count + 1, sizeof(*entries));

	if (!entries)
		return;
	for (size_t i = 0; i < count; i++) {
		const json_t *program = json_array_get(interval->now.programs, i);

		entries[i] = (struct entry){
			program, watch_program_rate(interval, program, "faults"),
			watch_program_rate(interval, program, "pages_out"),
			report_wait_percent(watch_program_rate(interval, program, "wait_us"))};
	}
	qsort(entries, count, sizeof(*entries), compare_entries);
	printf("%s%7s %-*s %10s %10s %8s %8s %5s%s", output_style(STYLE_BOLD), "PID",
	       REPORT_NAME_COLUMNS, "NAME", "RESIDENT", "OUT", "FAULTS/S", "OUT/S", "WAIT%",
	       output_style(STYLE_PLAIN));
	screen_end_line(screen);
	for (size_t i = 0; i < count && screen->lines_left > 0; i++) {
		show_entry(&entries[i]);
		screen_end_line(screen);
	}
	free(entries);
}

static bool show_frame(void *screen, const struct interval *interval)
{
	const json_t *stats = interval->now.stats;
	size_t programs = json_array_size(interval->now.programs);

	screen_begin_frame(screen);
	show_row(screen, "Daemon", "mode = %s, %zu program%s, on %s", report_text(stats, "mode"),
		 programs, programs == 1 ? "" : "s", report_text(stats, "device"));
	show_limit(screen, stats);
	if (report_is_restricted(stats)) {
		show_row(screen, "Flash", "%s", report_text(stats, "flash.state"));
		show_row(screen, REPORT_RESTRICTED_LABEL, REPORT_RESTRICTED_TEXT);
	} else {
		show_memory(screen, interval);
		show_flash(screen, interval);
	}
	screen_end_line(screen);
	show_programs(screen, interval);
	screen_end_frame(screen);
	return true;
}

static bool pause_frame(void *screen, double seconds)
{
	return screen_pause(screen, seconds);
}

static int top(const struct options *options)
{
	struct screen screen;
	struct watch_plan plan = {
		.delay_s = DEFAULT_DELAY_S,
		.wants_programs = true,
		.wants_baseline = true,
		.show = show_frame,
		.pause = pause_frame,
		.context = &screen,
	};
	const char *delay = options->operands[0];

	if (!watch_parse(delay, delay ? options->operands[1] : NULL, &plan))
		return EXIT_USAGE;
	screen_open(&screen);

	int code = watch_run(options->socket, &plan);

	screen_close(&screen);
	return code;
}

const struct command top_command = {
	.name = "top",
	.synopsis = "[DELAY [COUNT]]",
	.summary = "Watch who is paging, and what that costs the chip",
	.help = "  DELAY  seconds between updates, by default 2; COUNT updates in all\n"
		"\n"
		"WAIT% is the share of the time in which a program waited for a page. The program\n"
		"that waits most comes first. q ends the view. Without a terminal, each update is\n"
		"printed below the last.\n"
		"\n"
		"Examples:\n"
		"  fassctl top\n"
		"  fassctl top 10 6 >one-minute.txt\n",
	.options = "",
	.max_operands = 2,
	.run = top,
};
