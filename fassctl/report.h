/* Reads the daemon's JSON reports. A path such as "flash.blocks" that is missing gives 0 or "". */
#pragma once

#include "fassctl/command.h"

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

/* Prints a report as JSON or through `show`, as the options ask, and frees it. */
void report_show(json_t *report, const struct options *options,
		 void (*show)(const json_t *report, const struct options *options));

struct report_phrase {
	char text[128];
};

/* The budget over all clients, and the tighter limit that binds, if there is one. */
struct report_phrase report_budget(const json_t *stats, bool exact);

/* With mode = system: the swap area and its use; where its pages are; and what that saves. */
struct report_phrase report_swap(const json_t *stats, bool exact);
struct report_phrase report_tiers(const json_t *stats, bool exact);
struct report_phrase report_saving(const json_t *stats, bool exact);

/* The life that is used and left, from a wear report or the "wear" of the stats. */
struct report_phrase report_life(const json_t *wear);

/* The faults so far that were served in at most that time. */
uint64_t report_faults_within(const json_t *stats, uint64_t us);

/* Turns microseconds of waiting in each second into a share. NAN stays so. */
double report_wait_percent(double us_per_s);

/* The item of a ps report's array that has this pid, or NULL. */
json_t *report_program(const json_t *programs, uint64_t pid);

/* The kernel keeps 15 bytes of a name. */
#define REPORT_NAME_COLUMNS 15

/* Starts a program's line with its pid and its name. */
void report_show_program(const json_t *program);

/* Prints the rows on life and erases. */
void report_show_wear(const json_t *wear);

/* Whether the daemon has withheld figures from this user, and the row that says so. */
bool report_is_restricted(const json_t *report);

#define REPORT_RESTRICTED_LABEL "Hidden"
#define REPORT_RESTRICTED_TEXT "only root sees the counters, which tell of other users' pages"

/* Whether these figures are those of a daemon that is the kernel's swap device. */
bool report_is_system_mode(const json_t *stats);
