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

json_t *report_detail(struct report *report, const char *name, const struct column *columns)
{
	json_t *rows = report_table(report, name, columns);

	report->tables[report->count - 1].is_detail = true;
	return rows;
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

void row_judge(json_t *row, bool met)
{
	json_object_set_new(row, "met", json_boolean(met));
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
	case CELL_VERDICT:
		fputs(json_is_true(value) ? "met" : "**missed**", out);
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
		fputs(column->cell == CELL_TEXT || column->cell == CELL_VERDICT ? "|---" : "|--:",
		      out);
	fputs("|\n", out);
	for (size_t i = 0; i < json_array_size(rows); i++) {
		const json_t *row = json_array_get(rows, i);

		for (column = columns; column->key; column++) {
			fputs("| ", out);
			if (column->cell == CELL_VERDICT && json_object_get(row, "failed"))
				fputs("**failed**", out);
			else
				print_cell(json_object_get(row, column->key), column->cell, out);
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

static void print_block(const struct report *report, size_t table, FILE *out)
{
	print_table(report->tables[table].columns, report->tables[table].rows, out);
	if (table + 1 == report->count) {
		AUTO_FREE char *machine = describe_machine();

		fprintf(out, "\nFASS %s on %s.\n", FASS_VERSION, machine);
	}
}

void report_print_markdown(const struct report *report, FILE *out)
{
	for (size_t i = 0; i < report->count; i++) {
		fputs(i ? "\n" : "", out);
		print_block(report, i, out);
	}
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

/* Returns a copy of `text` with one table replaced, or NULL if it has no place for that. */
static char *replace_table(const struct report *report, size_t table, const char *text)
{
	AUTO_FREE char *marker = text_new("<!-- table %s -->\n", report->tables[table].name);
	const char *start = strstr(text, marker);
	const char *end = start ? strstr(start + 1, "<!-- ") : NULL;
	const char end_marker[] = "<!-- end -->";
	char *result;
	size_t size;

	if (!end || strncmp(end, end_marker, strlen(end_marker)) != 0)
		return NULL;

	FILE *out = open_memstream(&result, &size);

	if (!out)
		fatal("out of memory");
	fprintf(out, "%.*s%s", (int)(start - text), text, marker);
	print_block(report, table, out);
	fprintf(out, "\n%s", end);
	if (fclose(out))
		fatal("out of memory");
	return result;
}

int report_update(const struct report *report, const char *path)
{
	AUTO_FREE char *text = file_read(path);

	if (!text) {
		progress("cannot read %s: %m", path);
		return -1;
	}
	for (size_t i = 0; i < report->count; i++) {
		if (report->tables[i].is_detail)
			continue;

		char *updated = replace_table(report, i, text);

		if (!updated) {
			progress("%s has no place for the table; add the lines "
				 "<!-- table %s --> and <!-- end -->",
				 path, report->tables[i].name);
			return -1;
		}
		free(text);
		text = updated;
	}
	return file_replace(path, text);
}

void report_free(struct report *report)
{
	while (report->count)
		json_decref(report->tables[--report->count].rows);
}
