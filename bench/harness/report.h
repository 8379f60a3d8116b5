/* Tables of results, as Markdown or JSON. A row is a JSON object that holds unrounded values. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#define REPORT_FORMAT 1

enum cell {
	CELL_TEXT,
	CELL_COUNT,   /* 12,345 */
	CELL_NUMBER,  /* three significant digits */
	CELL_RATIO,   /* 1.25× */
	CELL_CHANGE,  /* 0.615 is shown as +61.5% */
	CELL_VERDICT, /* whether the target is met */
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
		bool is_detail;
	} tables[4];
};

/* Adds a table and returns its array of rows. `columns` ends with an entry without a key. */
json_t *report_table(struct report *report, const char *name, const struct column *columns);

/* Likewise for a table that is printed, but is too long for a document. */
json_t *report_detail(struct report *report, const char *name, const struct column *columns);

/* Sets a number in a row. What is not finite is left out, which shows as an empty cell. */
void row_set(json_t *row, const char *key, double value);

/* A number of a row, or NAN. */
double row_get(const json_t *row, const char *key);

/* A string of a row, or "". */
const char *row_text(const json_t *row, const char *key);

/* Says under the key "met" whether the row meets its target. */
void row_judge(json_t *row, bool met);

/* Rounded, with commas between the thousands. */
void print_count(double value, FILE *out);

void report_print_markdown(const struct report *report, FILE *out);
void report_print_json(const struct report *report, FILE *out);

/* Returns 0, or -1 with a message and the file untouched. */
int report_save_json(const struct report *report, const char *path);

/*
 * Rewrites each table but the details in a Markdown file, between the lines
 * "<!-- table NAME -->" and "<!-- end -->". Returns as report_save_json() does.
 */
int report_update(const struct report *report, const char *path);

void report_free(struct report *report);
