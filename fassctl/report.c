#include "fassctl/report.h"

#include "common/util.h"
#include "fassctl/output.h"

#include <inttypes.h>
#include <string.h>

const json_t *report_find(const json_t *report, const char *path)
{
	for (const char *dot; (dot = strchr(path, '.')); path = dot + 1) {
		char section[32];

		snprintf(section, sizeof(section), "%.*s", (int)(dot - path), path);
		report = json_object_get(report, section);
	}
	return json_object_get(report, path);
}

uint64_t report_count(const json_t *report, const char *path)
{
	return (uint64_t)json_integer_value(report_find(report, path));
}

double report_real(const json_t *report, const char *path)
{
	return json_number_value(report_find(report, path));
}

const char *report_text(const json_t *report, const char *path)
{
	const char *text = json_string_value(report_find(report, path));

	return text ? text : "";
}

void report_print(const json_t *report, bool one_line, FILE *out)
{
	size_t layout = one_line ? JSON_COMPACT : JSON_INDENT(2);

	json_dumpf(report, out, layout | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(10));
	fputc('\n', out);
}

void report_show(json_t *report, const struct options *options,
		 void (*show)(const json_t *report, const struct options *options))
{
	if (options->json)
		report_print(report, false, stdout);
	else
		show(report, options);
	json_decref(report);
}

struct report_phrase report_budget(const json_t *stats, bool exact)
{
	const char *source = report_text(stats, "memory.limit_source");
	struct report_phrase phrase;
	int length =
		snprintf(phrase.text, sizeof(phrase.text), "%s%s",
			 json_is_true(report_find(stats, "memory.budget_auto")) ? "auto, now " : "",
			 output_size(report_count(stats, "memory.budget_bytes"), exact).text);

	if (strcmp(source, "cgroup") == 0 || strcmp(source, "tree") == 0)
		snprintf(phrase.text + length, sizeof(phrase.text) - (size_t)length, "; %s %s",
			 *source == 'c' ? "a memory cgroup holds its programs to"
					: "a program's own budget is",
			 output_size(report_count(stats, "memory.limit_bytes"), exact).text);
	return phrase;
}

static struct units_text size_at(const json_t *stats, const char *path, bool exact)
{
	return output_size(report_count(stats, path), exact);
}

struct report_phrase report_swap(const json_t *stats, bool exact)
{
	const char *zram = report_text(stats, "swap.zram");
	struct report_phrase phrase;

	snprintf(phrase.text, sizeof(phrase.text), "%s is %s: %s of %s in use",
		 *zram ? zram : report_text(stats, "swap.device"),
		 json_is_true(report_find(stats, "swap.on")) ? "on" : "OFF",
		 size_at(stats, "memory.swapped_bytes", exact).text,
		 size_at(stats, "swap.size_bytes", exact).text);
	return phrase;
}

struct report_phrase report_tiers(const json_t *stats, bool exact)
{
	struct report_phrase phrase = {"all on flash, with no zram in front"};

	if (*report_text(stats, "swap.zram"))
		snprintf(phrase.text, sizeof(phrase.text),
			 "%s in zram, which takes %s; %s on flash",
			 size_at(stats, "swap.in_zram_bytes", exact).text,
			 size_at(stats, "swap.zram_ram_bytes", exact).text,
			 size_at(stats, "swap.on_flash_bytes", exact).text);
	return phrase;
}

struct report_phrase report_saving(const json_t *stats, bool exact)
{
	const double saved_bytes = report_real(stats, "swap.saved_bytes");
	struct report_phrase phrase;

	snprintf(phrase.text, sizeof(phrase.text), "%s %s, after the daemon's own %s",
		 output_size((uint64_t)MAX(saved_bytes, -saved_bytes), exact).text,
		 saved_bytes < 0 ? "spent" : "saved",
		 size_at(stats, "memory.overhead_bytes", exact).text);
	return phrase;
}

struct report_phrase report_life(const json_t *wear)
{
	double years = report_real(wear, "years_left");
	struct report_phrase phrase;
	char left[64];

	if (!json_is_number(report_find(wear, "years_left")))
		snprintf(left, sizeof(left), "too little wear so far to tell what is left");
	else if (years >= 1000)
		snprintf(left, sizeof(left), "over 1,000 years left at the current rate");
	else
		snprintf(left, sizeof(left), "%.1f %s left at the current rate",
			 years < 1 ? years * 365.25 : years, years < 1 ? "days" : "years");
	snprintf(phrase.text, sizeof(phrase.text), "%.2f%% used, %s",
		 report_real(wear, "life_used_percent"), left);
	return phrase;
}

uint64_t report_faults_within(const json_t *stats, uint64_t us)
{
	const json_t *buckets = report_find(stats, "paging.fault_us_buckets");
	uint64_t faults = 0;

	for (size_t i = 0; i < json_array_size(buckets); i++) {
		const json_t *bucket = json_array_get(buckets, i);

		if ((uint64_t)json_integer_value(json_array_get(bucket, 0)) <= us)
			faults += (uint64_t)json_integer_value(json_array_get(bucket, 1));
	}
	return faults;
}

/* A wait is counted when it ends, so one interval can be given more than its length. */
double report_wait_percent(double us_per_s)
{
	return us_per_s > 1e6 ? 100 : us_per_s / 1e4;
}

json_t *report_program(const json_t *programs, uint64_t pid)
{
	for (size_t i = 0; i < json_array_size(programs); i++)
		if (report_count(json_array_get(programs, i), "pid") == pid)
			return json_array_get(programs, i);
	return NULL;
}

void report_show_program(const json_t *program)
{
	/* The child of a raw fork has not said who it is. */
	if (json_is_integer(report_find(program, "pid")))
		printf("%7" PRIu64 " ", report_count(program, "pid"));
	else
		printf("%7s ", "?");
	output_fitted(report_text(program, "name"), REPORT_NAME_COLUMNS);
}

void report_show_wear(const json_t *wear)
{
	output_row("Life", "%s", report_life(wear).text);
	if (json_is_object(report_find(wear, "shared_chip"))) {
		output_row("Erases", "%s for the most worn block of the whole UBI device",
			   output_count(report_count(wear, "erase_max")).text);
		return;
	}
	output_row("Erases", "%s to %s for a block, %.1f on average",
		   output_count(report_count(wear, "erase_min")).text,
		   output_count(report_count(wear, "erase_max")).text,
		   report_real(wear, "erase_mean"));
}

bool report_is_restricted(const json_t *report)
{
	return json_is_true(report_find(report, "restricted"));
}

bool report_is_system_mode(const json_t *stats)
{
	return json_is_object(report_find(stats, "swap"));
}
