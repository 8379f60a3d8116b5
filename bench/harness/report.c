#include "bench/harness/report.h"

#include "bench/harness/fatal.h"
#include "bench/harness/file.h"
#include "bench/harness/memory.h"
#include "common/util.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

json_t *report_table(struct report *report, const char *name, const struct column *columns)
{
	assert(report->count < ARRAY_SIZE(report->tables));
	report->tables[report->count].name = name;
	report->tables[report->count].columns = columns;
	return report->tables[report->count++].rows = json_array();
}

void row_set(json_t *row, const char *key, double value)
{
	if (isfinite(value))
		json_object_set_new(row, key,
				    value == trunc(value) ? json_integer((json_int_t)value)
							  : json_real(value));
}

double row_get(const json_t *row, const char *key)
{
	const json_t *value = json_object_get(row, key);

	return json_is_number(value) ? json_number_value(value) : NAN;
}

const char *row_text(const json_t *row, const char *key)
{
	const char *text = json_string_value(json_object_get(row, key));

	return text ? text : "";
}

void print_count(double value, FILE *out)
{
	char digits[32];
	int length = snprintf(digits, sizeof(digits), "%lld", llround(fabs(value)));

	fputs(value < 0 ? "-" : "", out);
	for (int i = 0; i < length; i++)
		fprintf(out, "%s%c", i && (length - i) % 3 == 0 ? "," : "", digits[i]);
}

static void print_number(double value, FILE *out)
{
	if (fabs(value) >= 100 || value == 0)
		print_count(value, out);
	else
		fprintf(out, "%.*f", fabs(value) >= 10 ? 1 : 2, value);
}

static void print_cell(const json_t *value, enum cell cell, FILE *out)
{
	double number = json_number_value(value);

	if (!value || json_is_null(value))
		return;
	if (json_is_string(value)) {
		fputs(json_string_value(value), out);
		return;
	}
	switch (cell) {
	case CELL_COUNT:
		print_count(number, out);
		break;
	case CELL_TEXT:
	case CELL_NUMBER:
		print_number(number, out);
		break;
	case CELL_RATIO:
		print_number(number, out);
		fputs("×", out);
		break;
	case CELL_CHANGE:
		fprintf(out, "%s%.1f%%", number < 0 ? "−" : "+", fabs(number) * 100);
		break;
	}
}

static void print_table(const struct column *columns, const json_t *rows, FILE *out)
{
	const struct column *column;

	for (column = columns; column->key; column++)
		fprintf(out, "| %s ", column->heading);
	fputs("|\n", out);
	for (column = columns; column->key; column++)
		fputs(column->cell == CELL_TEXT ? "|---" : "|--:", out);
	fputs("|\n", out);
	for (size_t i = 0; i < json_array_size(rows); i++) {
		const json_t *row = json_array_get(rows, i);

		for (column = columns; column->key; column++) {
			fputs("| ", out);
			print_cell(json_object_get(row, column->key), column->cell, out);
			if (column == columns && json_object_get(row, "failed"))
				fputs(" **failed**", out);
			fputc(' ', out);
		}
		fputs("|\n", out);
	}
}

static char *describe_machine(void)
{
	AUTO_FREE char *cpuinfo = file_read("/proc/cpuinfo");
	const char *line = cpuinfo ? strstr(cpuinfo, "model name") : NULL;
	char model[128] = "";
	struct utsname system;

	uname(&system);
	if (line)
		sscanf(line, "model name : %127[^\n]", model);
	system.release[strspn(system.release, "0123456789.")] = '\0';
	return text_new("%s, %ld cores, Linux %s", *model ? model : system.machine,
			sysconf(_SC_NPROCESSORS_ONLN), system.release);
}

void report_print_markdown(const struct report *report, FILE *out)
{
	AUTO_FREE char *machine = describe_machine();

	for (size_t i = 0; i < report->count; i++) {
		print_table(report->tables[i].columns, report->tables[i].rows, out);
		fputc('\n', out);
	}
	fprintf(out, "FASS %s on %s.\n", FASS_VERSION, machine);
}

static char *json_text(const struct report *report)
{
	AUTO_FREE char *machine = describe_machine();
	json_auto_t *root = json_pack("{si ss ss s{}}", "format", REPORT_FORMAT, "version",
				      FASS_VERSION, "machine", machine, "tables");

	for (size_t i = 0; i < report->count; i++)
		json_object_set(json_object_get(root, "tables"), report->tables[i].name,
				report->tables[i].rows);

	AUTO_FREE char *json = json_dumps(root, JSON_INDENT(2) | JSON_REAL_PRECISION(6));

	return text_new("%s\n", json);
}

void report_print_json(const struct report *report, FILE *out)
{
	AUTO_FREE char *text = json_text(report);

	fputs(text, out);
}

int report_save_json(const struct report *report, const char *path)
{
	AUTO_FREE char *text = json_text(report);

	return file_replace(path, text);
}

void report_free(struct report *report)
{
	while (report->count)
		json_decref(report->tables[--report->count].rows);
}
