/* Tables of results, as Markdown or JSON. A row is a JSON object that holds unrounded values. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#define REPORT_FORMAT 1

enum cell {
	CELL_TEXT,
	CELL_COUNT,  /* 12,345 */
	CELL_NUMBER, /* three significant digits */
	CELL_RATIO,  /* 1.25× */
	CELL_CHANGE, /* 0.615 is shown as +61.5% */
};

struct column {
	const char *key;
	const char *heading;
	enum cell cell;
};

struct report {
	size_t count;
	struct {
		const char *name;
		const struct column *columns;
		json_t *rows;
	} tables[4];
};

/* Adds a table and returns its array of rows. `columns` ends with an entry without a key. */
json_t *report_table(struct report *report, const char *name, const struct column *columns);

/* Sets a number in a row. What is not finite is left out, which shows as an empty cell. */
void row_set(json_t *row, const char *key, double value);

/* A number of a row, or NAN. */
double row_get(const json_t *row, const char *key);

/* A string of a row, or "". */
const char *row_text(const json_t *row, const char *key);

/* Rounded, with commas between the thousands. */
void print_count(double value, FILE *out);

void report_print_markdown(const struct report *report, FILE *out);
void report_print_json(const struct report *report, FILE *out);

/* Returns 0, or -1 with a message and the file untouched. */
int report_save_json(const struct report *report, const char *path);

void report_free(struct report *report);
