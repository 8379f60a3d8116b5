/* Reads the daemon's JSON reports. A path such as "flash.blocks" that is missing gives 0 or "". */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

const json_t *report_find(const json_t *report, const char *path);
uint64_t report_count(const json_t *report, const char *path);
double report_real(const json_t *report, const char *path);
const char *report_text(const json_t *report, const char *path);

/* Writes ASCII only, and ends with a newline. */
void report_print(const json_t *report, bool one_line, FILE *out);

/* Prints the rows on life and erases, from a wear report or the "wear" of the stats. */
void report_show_wear(const json_t *wear);

/* Whether these figures are those of a daemon that is the kernel's swap device. */
bool report_is_system_mode(const json_t *stats);
