#include "fassctl/report.h"

#include "fassctl/output.h"

#include <string.h>

const json_t *report_find(const json_t *report, const char *path)
{
	const char *dot = strchr(path, '.');
	char section[32];

	if (!dot)
		return json_object_get(report, path);
	snprintf(section, sizeof(section), "%.*s", (int)(dot - path), path);
	return json_object_get(json_object_get(report, section), dot + 1);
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

void report_show_wear(const json_t *wear)
{
	double years = report_real(wear, "years_left");
	char left[64];

	if (!json_is_number(report_find(wear, "years_left")))
		snprintf(left, sizeof(left), "too little wear so far to tell what is left");
	else if (years >= 1000)
		snprintf(left, sizeof(left), "over 1,000 years left at the current rate");
	else
		snprintf(left, sizeof(left), "%.1f %s left at the current rate",
			 years < 1 ? years * 365.25 : years, years < 1 ? "days" : "years");
	output_row("Life", "%.2f%% used, %s", report_real(wear, "life_used_percent"), left);
	output_row("Erases", "%s to %s for a block, %.1f on average",
		   output_count(report_count(wear, "erase_min")).text,
		   output_count(report_count(wear, "erase_max")).text,
		   report_real(wear, "erase_mean"));
}

bool report_is_system_mode(const json_t *stats)
{
	return json_is_object(report_find(stats, "swap"));
}
